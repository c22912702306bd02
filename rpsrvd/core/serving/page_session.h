/* The data path from one client, which may read, write and discard the pages of its regions. */
#pragma once

#include "rpsrvd/core/serving/remote.h"
#include "rpsrvd/core/serving/schedule.h"

/* What a client's elastic regions may hold between them, by store_charge(). */
struct quota {
    uint64_t granted_bytes, alarm_bytes; /* lending's to set; use beyond the second is `crowded` */
    uint64_t used_bytes;
    uint64_t peak_bytes;   /* of that, since lending last reset this */
    uint64_t stored_bytes; /* as a keyspace counts them */
    bool refused;          /* a write has been, since lending last cleared this */
};

struct page_session {
    struct remote remote;
    struct quota quota;
    uint64_t newest_version; /* of its writes and discards */
    uint64_t paged_ns;       /* when its last datagram came */
    uint64_t heard_ns;       /* likewise, or its last control message */
    struct share share;
};

/* `session` must be zeroed. `ops` handles its connection, with page_session_receive() for data. */
void page_session_init(struct page_session *session, struct serving *serving,
                       const struct remote_ops *ops);
/* Closes its connection too. Its regions must have been released. */
void page_session_destroy(struct page_session *session);

/* As remote_accept(). */
bool page_session_accept(struct page_session *session, struct conn *conn,
                         const struct message *hello);
bool page_session_receive(struct remote *remote, const struct path *path, const uint8_t *bytes,
                          size_t size);
/* Takes no more datagrams until the client is accepted again. */
void page_session_close(struct page_session *session);
/* Closes it for another copy of the client, whose silence counts from now. */
void page_session_hand_over(struct page_session *session);

/* A control message has come from the client. */
void page_session_heard(struct page_session *session);
/* Shortens the client's silence by a time in which the lender itself did not run. */
void page_session_excuse(struct page_session *session, uint64_t time_ns);
