/*
 * Judges a responder by the progress of its requests, since answering pings proves little.
 *
 * Each lane watches one request at a time. The lane makes progress when that request is done, or
 * any that was sent before it, or any that filled a whole datagram. A direction has stalled when
 * one of its lanes has made none for `patience_ns`, although the responder was answering.
 *
 * A lane that is in doubt has the requester send pings as large as a page's datagrams. Their
 * answers excuse it if its requests were only abandoned, or if the responder has a reason to hold
 * their replies back: the requester's own QoS terms, or more urgent requests that it is serving.
 *
 * A responder stutters when, again and again, it answers not even a ping for most of the time. A
 * queue on a slow link causes such gaps too, so a gap counts only if a large ping that is sent
 * right after it comes back promptly. Likewise, a stall's limit grows with the round trip.
 */
#pragma once

#include "base/base.h"

/* The most urgent first, as a responder serves them. */
enum lane_index {
    LANE_READ,
    LANE_WRITE,
    LANE_BULK_READ,
    LANE_BULK_WRITE,
    LANES,
};

enum progress_fault {
    FAULT_READS_STALL = 1 << 0,
    FAULT_WRITES_STALL = 1 << 1,
    FAULT_STUTTERS = 1 << 2,
};

struct watch {
    uint64_t ordinal;  /* of the watched request's first transmission */
    uint64_t since_ns; /* the last progress; NEVER while nothing is owed */
    uint64_t completed_ns;
    bool active;    /* that request is still in flight */
    bool abandoned; /* some request was cancelled before it was done */
    bool lossy;     /* a page has arrived only in part, since the last progress or large ping */
};

struct progress {
    uint64_t patience_ns; /* the owner sets these two. With no patience, nothing is judged */
    bool paced;           /* by QoS terms that allow no spare time */
    unsigned faults;      /* the verdict, as of the last datagram */
    bool carries_pages;   /* a large ping has been answered */
    struct watch watches[LANES];
    uint64_t shortest_ns[2]; /* round trips: in the present group of samples, and in the last */
    unsigned samples;
    uint64_t gap_ns, gap_ended_ns; /* the last gap, until a large ping has explained it */
    uint64_t probe_pause_ns; /* between large pings, so that they take little of a slow link */
    uint64_t arrears_ns;     /* time without any answer, less the time with answers */
};

void progress_init(struct progress *progress);

/* Each of these names a request by the ordinal of its first transmission. */
void progress_watch(struct progress *progress, enum lane_index lane, uint64_t ordinal,
                    uint64_t now);
void progress_completed(struct progress *progress, enum lane_index lane, uint64_t ordinal,
                        bool large, uint64_t now);
void progress_cancelled(struct progress *progress, enum lane_index lane, uint64_t ordinal);

/* Doubts the path until a large ping has been answered. */
void progress_doubt(struct progress *progress, uint64_t now);
void progress_sample(struct progress *progress, uint64_t round_trip_ns);
/* A datagram has come, `quiet_ns` after the last, and `awaited_ns` after an unanswered ping. */
void progress_heard(struct progress *progress, uint64_t quiet_ns, uint64_t awaited_ns,
                    uint64_t now);
/* A reply has come to a request that was cancelled, so the link is still working off its queue. */
void progress_drained(struct progress *progress, uint64_t now);
/* A large ping has been answered. `sent_ns` is 0 if it was not the latest. */
void progress_probed(struct progress *progress, uint64_t sent_ns, uint64_t now);
/* Brings `faults` up to date, after a datagram's records have been taken. */
void progress_judge(struct progress *progress, uint64_t now);

/* `patience_ns`, or up to four times that while every round trip is long. */
uint64_t progress_limit_ns(const struct progress *progress);

/* Since when the lane that has waited longest has made no progress, or NEVER. */
uint64_t progress_owed_since(const struct progress *progress);
