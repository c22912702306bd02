/* What a daemon calls itself when it is not told. */
#pragma once

#include "common/os/problem.h"
#include "proto/control.h"

/* The host name, with anything that a name may not hold replaced. */
void identity_default_name(char name[NAME_BYTES]);

/* The boot id, since cloned machines share a machine id. */
int identity_default_domain(char domain[NAME_BYTES], struct problem *problem);

/* Whether `domain` has the form of a boot id, which means nothing to a reader. */
bool identity_is_default_domain(const char *domain);

/*
 * A number, never 0, for this boot of this machine, this network namespace and `port`, which is 0
 * for a client. If another daemon has taken one's place on the same seat, that one has died.
 */
int identity_of_seat(uint16_t port, uint64_t *seat, struct problem *problem);

/*
 * A number, never 0, that is the same at every start of the client called `name` that serves the
 * device or socket `path` on this machine. `path` need not exist yet, and may be relative.
 */
int identity_of_client(const char *name, const char *path, uint64_t *identity,
                       struct problem *problem);
