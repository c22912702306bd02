/* The process's regions, by address. The child of a fork starts with none. */
#pragma once

#include "librpswap/service.h"

/* Returns 0 or -ENOMEM. It must have succeeded before the first region is added. */
int registry_prepare(void);
void registry_add(struct service *service);

/* The region that has this address, or NULL. It stays until it is released. */
struct service *registry_hold(const void *address);
void registry_release(struct service *service);

/* Takes out the region that starts here, and waits until nobody holds it. NULL if there is none. */
struct service *registry_remove(const void *base);
