/* What a request does in each stage, and which stage follows. */
#pragma once

#include "rpclient/nbd/request.h"

/* Takes the request as far as it can go. */
void nbd_stage_run(struct nbd_request *request);
void nbd_stage_start_flush(struct nbd_request *request);
/* Queues the reply. */
void nbd_stage_finish(struct nbd_request *request);
