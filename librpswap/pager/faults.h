/* What a fault does. One that continues a stream also prepares the pages that come next. */
#pragma once

#include "librpswap/pager/state.h"

/* Takes the faults that the kernel has queued, or the first of them. */
void faults_serve(struct pager *pager);
