/* A request's page I/O, through buffers from its pool. Each completion wakes the request. */
#pragma once

#include "rpclient/nbd/request.h"

/* A buffer for the request's next page. Its ticket must have one left. */
struct slot *slot_take(struct nbd_request *request);
void slot_put(struct slot *slot);
/* Those on the request's list. */
void slot_put_all(struct nbd_request *request);
/* Reads the page, and keeps the slot. */
void slot_load(struct slot *slot);
/* These three put the slot back when their I/O ends. Part of a page is merged with the rest. */
void slot_verify(struct slot *slot);
void slot_store(struct slot *slot);
void slot_zero(struct slot *slot);
/* A flush needs no slot. */
void slot_flush(struct nbd_request *request);
