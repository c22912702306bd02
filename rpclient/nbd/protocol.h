/* The part of the NBD protocol (doc/proto.md in NetworkBlockDevice/nbd) that we speak. */
#pragma once

#include "base/cursor.h"

#define NBD_MAGIC_GREETING     UINT64_C(0x4e42444d41474943) /* "NBDMAGIC" */
#define NBD_MAGIC_OPTION       UINT64_C(0x49484156454f5054) /* "IHAVEOPT" */
#define NBD_MAGIC_OPTION_REPLY UINT64_C(0x0003e889045565a9)
#define NBD_MAGIC_REQUEST      UINT32_C(0x25609513)
#define NBD_MAGIC_REPLY        UINT32_C(0x67446698)

enum {
    NBD_GREETING_BYTES = 18,
    NBD_OPTION_HEADER_BYTES = 16,
    NBD_EXPORT_PADDING_BYTES = 124,
    NBD_REQUEST_BYTES = 28,
    NBD_REPLY_BYTES = 16,
    NBD_OPTION_MAX_BYTES = 8192, /* a longer option is read, thrown away and refused */
    NBD_PAYLOAD_MAX_BYTES = 32 << 20,
};

enum nbd_handshake_flag {
    NBD_FIXED_NEWSTYLE = 1 << 0,
    NBD_NO_ZEROES = 1 << 1,
};

enum nbd_option {
    NBD_OPT_EXPORT_NAME = 1,
    NBD_OPT_ABORT = 2,
    NBD_OPT_LIST = 3,
    NBD_OPT_INFO = 6,
    NBD_OPT_GO = 7,
};

#define NBD_REP_ACK         UINT32_C(1)
#define NBD_REP_SERVER      UINT32_C(2)
#define NBD_REP_INFO        UINT32_C(3)
#define NBD_REP_ERR_UNSUP   UINT32_C(0x80000001)
#define NBD_REP_ERR_INVALID UINT32_C(0x80000003)
#define NBD_REP_ERR_UNKNOWN UINT32_C(0x80000006)
#define NBD_REP_ERR_TOO_BIG UINT32_C(0x80000009)

enum nbd_info {
    NBD_INFO_EXPORT = 0,
    NBD_INFO_BLOCK_SIZE = 3,
};

enum nbd_export_flag {
    NBD_HAS_FLAGS = 1 << 0,
    NBD_SEND_FLUSH = 1 << 2,
    NBD_SEND_FUA = 1 << 3,
    NBD_SEND_TRIM = 1 << 5,
    NBD_SEND_WRITE_ZEROES = 1 << 6,
    NBD_CAN_MULTI_CONN = 1 << 8,
    NBD_EXPORT_FLAGS = NBD_HAS_FLAGS | NBD_SEND_FLUSH | NBD_SEND_FUA | NBD_SEND_TRIM |
                       NBD_SEND_WRITE_ZEROES | NBD_CAN_MULTI_CONN,
};

enum nbd_command_type {
    NBD_READ = 0,
    NBD_WRITE = 1,
    NBD_DISC = 2,
    NBD_FLUSH = 3,
    NBD_TRIM = 4,
    NBD_WRITE_ZEROES = 6,
};

enum nbd_command_flag {
    NBD_FUA = 1 << 0,
    NBD_NO_HOLE = 1 << 1,
};

enum nbd_error {
    NBD_OK = 0,
    NBD_EIO = 5,
    NBD_ENOMEM = 12,
    NBD_EINVAL = 22,
    NBD_ENOSPC = 28,
    NBD_ESHUTDOWN = 108,
};

/* A request's header. */
struct nbd_command {
    uint16_t flags, type;
    uint32_t length;
    uint64_t cookie, offset;
};

/* Takes NBD_REQUEST_BYTES. Returns whether they are a request. */
static inline bool nbd_command_read(struct reader *in, struct nbd_command *command)
{
    uint32_t magic = read_u32(in);

    command->flags = read_u16(in);
    command->type = read_u16(in);
    command->cookie = read_u64(in);
    command->offset = read_u64(in);
    command->length = read_u32(in);
    return magic == NBD_MAGIC_REQUEST;
}
