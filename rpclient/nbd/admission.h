/* What a request must hold before it runs: a claim on its pages, and a ticket for buffers. */
#pragma once

#include "rpclient/nbd/request.h"

/* Asks for a ticket that covers the window. */
void admission_ask(struct nbd_request *request);
/* Wakes the requests whose tickets the pool can now meet. */
void admission_grant(struct pool *pool);
bool admission_is_waiting(const struct nbd_request *request);
void admission_release_claim(struct nbd_request *request);
/* Gives up the ticket too. */
void admission_release_slots(struct nbd_request *request);
