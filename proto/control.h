/*
 * Control messages. A frame is a 16-bit length, a version, a type and tagged fields. A field that
 * is zero or empty is left out, and a reader skips tags and types that it does not know, so later
 * releases can add both. See docs/protocol.md.
 */
#pragma once

#include "proto/addr.h"

enum {
    CONTROL_VERSION = 1,
    CONTROL_LENGTH_BYTES = 2, /* the prefix, which counts the bytes that follow it */
    CONTROL_MAX_BYTES = 2048, /* a whole frame */
    NAME_BYTES = 64,          /* these three include the terminator */
    TEXT_BYTES = 200,
    RELEASE_BYTES = 32,
    FINGERPRINTS_MAX = 4,
    LEASE_PAGES_MAX = 1 << 18,
    ORPHANS_MAX = 16,
    LOOKUP_RESULTS = 5,
    LOOKUP_EXCLUDE_MAX = 128,
};

/* Beside each type are the fields that it uses. */
enum control_type {
    /* To a trader, and its replies. */
    MSG_ADVERTISE = 1, /* name domain incarnation addrs bytes leased_bytes lifetime_ns orphans,
                          and for the survey: state release keys stored_bytes seat flags */
    MSG_LOOKUP = 2,    /* bytes identity, and domain and exclude to leave out -> ADVERTs, END */
    MSG_LIST = 3,      /* sought, or else all -> ADVERTs, END; or FLAG_SURVEY and cursor */
    MSG_ADVERT = 4,    /* as ADVERTISE, with age_ns for lifetime_ns */
    MSG_END = 5,       /* of a survey's page: cursor, and the trader's release and keys */
    MSG_WITHDRAW = 6,  /* incarnation */
    MSG_REPORT = 7,    /* name domain incarnation identity seat state text flags release keys bytes
                          used_bytes lenders silent lifetime_ns: a client, of itself */
    MSG_BORROWER = 8,  /* name incarnation identity seat addrs lifetime_ns: a client of `target` */
    MSG_CLIENT = 9,    /* in a survey: as REPORT, with addrs, and age_ns for lifetime_ns */

    /* From a client to a lender, and its replies. */
    MSG_HELLO = 16,   /* name identity incarnation seat target flags session branch parent age_ns */
    MSG_WELCOME = 17, /* name domain incarnation seat session bytes flags sequence serial version */
    MSG_REFUSED = 18, /* text */
    MSG_KEEP = 19,    /* lease stretch flags: after HELLO, for each -> GONE, REVOKE or REPRIEVE */
    MSG_SYNC = 20,    /* releases each lease that no KEEP has named since the last SYNC -> END */
    MSG_LEASE = 21,   /* stretch pages flags bytes reserve_bytes -> GRANTED or DENIED */
    MSG_GRANTED = 22, /* stretch lease ticket bytes (the room left) */
    MSG_DENIED = 23,  /* stretch text bytes (the room left) */
    MSG_RELEASE = 24, /* lease flags */
    MSG_GONE = 25,    /* lease stretch: the lender no longer has it */
    MSG_QOS = 26,     /* slice_ns period_ns flags -> QOS_RESULT */
    MSG_QOS_RESULT = 27, /* flags text */
    MSG_REVOKE = 28,     /* lease stretch text bytes: the lender wants it back */
    MSG_REPRIEVE = 29,   /* lease stretch: no longer */
    MSG_STUCK = 30,      /* lease text: why the client cannot move it; with no text, it can */
    MSG_FORWARD = 31,    /* lease serial, and target addrs target_lease ticket -> FORWARDED */
    MSG_FORWARDED = 32,  /* lease stretch serial flags text */
    MSG_PROMOTE = 33,    /* lease: it is no longer a mirror */
    MSG_RECLAIM = 34,    /* the client lacks room: free what its earlier runs left -> WITHHELD */
    MSG_WITHHELD = 35,   /* bytes lifetime_ns: what those still hold, and for how long */
    MSG_NUDGE = 36,      /* from the lender, to learn whether the connection's far end is there */
    MSG_ROOM = 37, /* flags bytes leased_bytes stored_bytes reserve_bytes: of the elastic leases */
    MSG_INQUIRE =
        40, /* serial stretch: from the lender, of its leases from there on -> NEEDs, INQUIRED */
    MSG_NEED = 41,     /* serial bytes pages flags, and unfit domains in domain and name */
    MSG_INQUIRED = 42, /* serial stretch: where to go on, or 0 */

    /* From a lender that forwards pages, to the one that takes them. */
    MSG_FEED = 48, /* target lease ticket session -> WELCOME or REFUSED */
};

/* How the revocation of one lease stands, as either end sees it. */
enum notice {
    NOTICE_NONE,
    NOTICE_GIVEN,
    NOTICE_STUCK,
};

/* A lender's state or a client's health, in the view of the cluster. They are on the wire. */
enum member_state {
    MEMBER_UNKNOWN,
    MEMBER_VANISHED, /* the trader's verdict */
    MEMBER_LENDING,
    MEMBER_PAUSED,
    MEMBER_DRAINING,
    MEMBER_HEALTHY,
    MEMBER_DEGRADED,
    MEMBER_FAILED,
    MEMBER_STATES,
};

/* Where a daemon's domain came from. */
enum domain_origin {
    DOMAIN_OPTION,
    DOMAIN_FILE,
    DOMAIN_DEFAULT,
};

enum control_flag {
    FLAG_HAS_DISK = 1 << 0, /* HELLO */
    FLAG_MIRROR = 1 << 1,   /* LEASE, KEEP: not the stretch's first copy; REPORT: it wants two */
    FLAG_NO_SPARE = 1 << 2, /* QOS */
    FLAG_FAILED = 1 << 3,   /* QOS_RESULT, FORWARDED; ROOM: it cannot grow; RELEASE: not replaced */
    FLAG_CLAIM = 1 << 4,    /* HELLO: this branch wants the leases of `parent` */
    FLAG_FORKED = 1 << 5,   /* WELCOME: another copy of this client has used its leases */
    FLAG_RECEIPTS = 1 << 6, /* WELCOME: it answers each RECORD_RECEIPT with one */
    FLAG_ELASTIC = 1 << 7,  /* WELCOME: it has elastic leases; LEASE: this is to be one */
    FLAG_URGENT = 1 << 8,   /* LEASE: room for `bytes` will do, without the reserve */
    FLAG_FULL = 1 << 9,     /* ROOM: it refuses writes */

    FLAG_KEEP_COPIES = 1 << 10, /* REVOKE: give up no copy; HELLO: it heeds that, and INQUIRE */
    FLAG_FILE_DOMAIN = 1 << 11, /* HELLO, NEED, ADVERTISE, REPORT: DOMAIN_FILE */
    FLAG_NO_DOMAIN = 1 << 12,   /* likewise: DOMAIN_DEFAULT */
    FLAG_SAME_HOST = 1 << 13,   /* WELCOME: they share a host, which --domain does not explain */
    FLAG_SURVEY = 1 << 14,   /* LIST: of all members, a page at a time; ADVERT, CLIENT: in such */
    FLAG_EXPIRED = 1 << 15,  /* ADVERT in a survey: lookups no longer find it */
    FLAG_LOW_ROOM = 1 << 16, /* REPORT: its elastic leases can grow little */
};

struct id_list {
    uint64_t at[LOOKUP_EXCLUDE_MAX];
    uint8_t count;
};

/* Of a daemon's cluster keys. It connects with the first. */
struct fingerprints {
    uint32_t at[FINGERPRINTS_MAX];
    uint32_t count;
};

/* Any message. After decoding, strings are terminated and hold printable ASCII only. */
struct message {
    uint8_t type;
    uint32_t flags;
    uint32_t session; /* what the sender wants in the header of datagrams sent to it */
    uint32_t lease;
    uint32_t stretch;
    uint32_t pages;
    uint32_t target_lease;
    uint32_t serial;
    uint32_t state;  /* an enum member_state, perhaps of a later release */
    uint32_t silent; /* so many of `lenders` are, and they come first */
    uint32_t cursor; /* where a survey goes on; 0 at its start and its end */
    uint64_t incarnation;
    uint64_t identity;          /* the same for every incarnation of one client */
    uint64_t branch, parent;    /* tell apart the copies of an incarnation; 0 is the first */
    uint64_t seat;              /* two daemons cannot have the same at the same time */
    uint64_t sequence, version; /* the highest that the lender has had from this client */
    uint64_t ticket;
    uint64_t target; /* the incarnation of the lender that is meant */
    uint64_t bytes;
    uint64_t leased_bytes, stored_bytes, reserve_bytes, used_bytes;
    uint64_t lifetime_ns;
    uint64_t age_ns;
    uint64_t slice_ns, period_ns;
    char name[NAME_BYTES];
    char domain[NAME_BYTES];
    char text[TEXT_BYTES];
    char release[RELEASE_BYTES]; /* the sender's version */
    struct fingerprints keys;
    struct addr_list addrs;
    union {
        struct id_list exclude; /* lenders' incarnations */
        struct id_list sought;  /* likewise */
        struct id_list lenders; /* likewise */
        struct id_list orphans; /* the identities of clients that hold leases, but seem dead */
    };
};

/* Writes a whole frame, and returns its size. Every message fits. */
size_t control_encode(const struct message *message, uint8_t frame[CONTROL_MAX_BYTES]);

/* The size of the whole frame that starts with `prefix`. It may exceed CONTROL_MAX_BYTES. */
size_t control_frame_bytes(const uint8_t prefix[CONTROL_LENGTH_BYTES]);

/* Decodes one whole frame. Returns 0, -EPROTONOSUPPORT for another version, or -EBADMSG. */
int control_decode(const uint8_t *frame, size_t size, struct message *message);

bool id_list_has(const struct id_list *list, uint64_t id);

uint32_t domain_flags(enum domain_origin origin);

/*
 * For a lender and a client of one host, in different domains: `flags` are those of both, ORed.
 * If they have any, that is probably a slip; options alone may be meant, as in a test. The lender
 * refuses the client if only one of the two was given a domain, and by the settings file.
 */
enum {
    DOMAIN_FLAGS = FLAG_FILE_DOMAIN | FLAG_NO_DOMAIN,
};

static inline bool domains_are_refused(uint32_t flags)
{
    return (flags & DOMAIN_FLAGS) == DOMAIN_FLAGS;
}

/* A bit for that key's place among `keys`, or 0 if it is not one of them. */
unsigned fingerprint_bit(const struct fingerprints *keys, uint32_t fingerprint);

/* Whether they differ, but only in the case of their letters. */
bool names_differ_in_case(const char *one, const char *other);

void name_copy(char to[NAME_BYTES], const char *from);
