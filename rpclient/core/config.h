/* What a client's core is told at its start. */
#pragma once

#include "proto/control.h"
#include "proto/qos.h"
#include "proto/wire.h"

#define CLIENT_SIZE_MAX_BYTES ((uint64_t)UINT32_MAX * PAGE_BYTES)
#define STRETCH_MAX_BYTES     GIB
/* Of all that is in `state` and `cache_memory`. A successor must have its predecessor's. */
#define CLIENT_STATE_VERSION 1

enum {
    STRETCHES_MAX = 65536,
    CLIENT_OPS = 512, /* pages in flight, over all lenders */
};

enum client_mode {
    MODE_REMOTE,        /* one lender; a disk, if given, takes what cannot be placed */
    MODE_REMOTE_MIRROR, /* two lenders in different domains; likewise */
    MODE_LOCAL_MIRROR,  /* one lender and the disk */
    MODE_LOCAL,         /* the disk; it needs no traders */
};

/* Indexed by mode, and ended by NULL. */
extern const char *const client_mode_names[];

struct disk;

struct client_config {
    char name[NAME_BYTES];
    char domain[NAME_BYTES];
    enum domain_origin domain_origin;
    uint64_t identity; /* the same at every start of this client, and for no other client */
    uint64_t seat;     /* from identity_of_seat() */
    enum client_mode mode;
    uint64_t size_bytes;       /* a multiple of PAGE_BYTES */
    uint64_t stretch_bytes;    /* likewise, and large enough for STRETCHES_MAX. Default 64 MiB */
    uint64_t reserve_bytes;    /* held ahead of need for each copy, under the size; or 0 for all */
    bool spread;               /* over lenders; else pack them. Default true */
    uint64_t start_timeout_ns; /* how long to look for room. Default 10 s */
    uint64_t dead_after_ns;    /* when a lender counts as silent, or stalled. Default 2 s */
    uint64_t write_timeout_ns; /* the longest that a write may take. Default 60 s */
    uint64_t report_ns;        /* how often to report to the traders, or 0 for never. Default 5 s */
    struct disk *disk; /* or NULL, if the mode allows. The client runs it, but does not free it */
    uint64_t cache_limit_bytes; /* the most that the cache may ever be given. It starts with none */
    struct qos qos;             /* asked of every lender; it passes qos_check() */

    /*
     * Memory that outlives the process, or NULL for private memory. Both are MAP_SHARED and
     * page-aligned, start as zeros, and may be at another address in each process. The caller
     * unmaps them, after client_free() and once the drive has let go of its buffers.
     */
    void *state;        /* client_state_bytes() */
    void *cache_memory; /* PROT_NONE, of `cache_limit_bytes` and at least CACHE_MIN_BYTES */
    bool successor;     /* another process is using them: touch neither before client_resume() */
};

/* What each stretch should have. */
struct mode_needs {
    unsigned lenders, copies;
    bool disk; /* always holds one of the copies */
};

struct mode_needs config_needs(const struct client_config *config);

/* The part of the reserve that goes with that much of the device. With none, it is all of that. */
uint64_t config_reserve_for(const struct client_config *config, uint64_t device_bytes);
