#include "rpclient/nbd/handshake.h"

#include "proto/wire.h"
#include "rpclient/nbd/protocol.h"

void nbd_handshake_start(struct nbd_handshake *handshake, uint64_t size_bytes, struct writer *out)
{
    *handshake = (struct nbd_handshake){.state = HANDSHAKE_FLAGS, .size_bytes = size_bytes};
    write_u64(out, NBD_MAGIC_GREETING);
    write_u64(out, NBD_MAGIC_OPTION);
    write_u16(out, NBD_FIXED_NEWSTYLE | NBD_NO_ZEROES);
}

static void fail(struct nbd_handshake *handshake, const char *failure)
{
    handshake->state = HANDSHAKE_FAILED;
    handshake->failure = failure;
}

static void begin_reply(const struct nbd_handshake *handshake, struct writer *out, uint32_t type,
                        size_t size)
{
    write_u64(out, NBD_MAGIC_OPTION_REPLY);
    write_u32(out, handshake->option);
    write_u32(out, type);
    write_u32(out, (uint32_t)size);
}

static void refuse(const struct nbd_handshake *handshake, struct writer *out, uint32_t error,
                   const char *text)
{
    begin_reply(handshake, out, error, strlen(text));
    write_bytes(out, text, strlen(text));
}

static void answer_export_name(struct nbd_handshake *handshake, size_t name_bytes,
                               struct writer *out)
{
    static const uint8_t padding[NBD_EXPORT_PADDING_BYTES];

    if (name_bytes > 0) { /* this option has no way to refuse */
        fail(handshake, "it named an export, and the only one has the empty name");
        return;
    }
    write_u64(out, handshake->size_bytes);
    write_u16(out, NBD_EXPORT_FLAGS);
    if (!handshake->no_zeroes)
        write_bytes(out, padding, sizeof(padding));
    handshake->state = HANDSHAKE_AGREED;
}

static void answer_list(const struct nbd_handshake *handshake, size_t size, struct writer *out)
{
    if (size > 0) {
        refuse(handshake, out, NBD_REP_ERR_INVALID, "a list request carries no data");
        return;
    }
    begin_reply(handshake, out, NBD_REP_SERVER, 4);
    write_u32(out, 0); /* the length of the name */
    begin_reply(handshake, out, NBD_REP_ACK, 0);
}

static void describe_export(const struct nbd_handshake *handshake, bool block_sizes,
                            struct writer *out)
{
    begin_reply(handshake, out, NBD_REP_INFO, 12);
    write_u16(out, NBD_INFO_EXPORT);
    write_u64(out, handshake->size_bytes);
    write_u16(out, NBD_EXPORT_FLAGS);
    if (block_sizes) {
        begin_reply(handshake, out, NBD_REP_INFO, 14);
        write_u16(out, NBD_INFO_BLOCK_SIZE);
        write_u32(out, 1);
        write_u32(out, PAGE_BYTES);
        write_u32(out, NBD_PAYLOAD_MAX_BYTES);
    }
    begin_reply(handshake, out, NBD_REP_ACK, 0);
}

static void answer_info(struct nbd_handshake *handshake, struct reader *data, struct writer *out)
{
    uint32_t name_bytes = read_u32(data);
    bool block_sizes = false;

    read_bytes(data, name_bytes);
    for (unsigned count = read_u16(data); count > 0 && !data->failed; count--)
        block_sizes |= read_u16(data) == NBD_INFO_BLOCK_SIZE;

    if (data->failed || data->left > 0) {
        refuse(handshake, out, NBD_REP_ERR_INVALID, "the option's lengths do not add up");
    } else if (name_bytes > 0) {
        refuse(handshake, out, NBD_REP_ERR_UNKNOWN, "the only export has the empty name");
    } else {
        describe_export(handshake, block_sizes, out);
        if (handshake->option == NBD_OPT_GO)
            handshake->state = HANDSHAKE_AGREED;
    }
}

static void answer(struct nbd_handshake *handshake, struct reader *data, struct writer *out)
{
    switch (handshake->option) {
    case NBD_OPT_EXPORT_NAME:
        answer_export_name(handshake, data->left, out);
        break;
    case NBD_OPT_ABORT:
        begin_reply(handshake, out, NBD_REP_ACK, 0);
        handshake->state = HANDSHAKE_ABORTED;
        break;
    case NBD_OPT_LIST:
        answer_list(handshake, data->left, out);
        break;
    case NBD_OPT_INFO:
    case NBD_OPT_GO:
        answer_info(handshake, data, out);
        break;
    default:
        refuse(handshake, out, NBD_REP_ERR_UNSUP, "this option is not supported");
    }
}

static bool take_flags(struct nbd_handshake *handshake, struct reader *in)
{
    if (in->left < sizeof(uint32_t))
        return false;

    uint32_t flags = read_u32(in);

    handshake->no_zeroes = flags & NBD_NO_ZEROES;
    handshake->state = HANDSHAKE_OPTIONS;
    if (flags & ~(uint32_t)(NBD_FIXED_NEWSTYLE | NBD_NO_ZEROES))
        fail(handshake, "it sent unknown handshake flags");
    return true;
}

static bool take_option(struct nbd_handshake *handshake, struct reader *in, struct writer *out)
{
    if (in->left < NBD_OPTION_HEADER_BYTES)
        return false;

    struct reader ahead = *in;
    uint64_t magic = read_u64(&ahead);
    uint32_t option = read_u32(&ahead);
    uint32_t size = read_u32(&ahead);

    handshake->option = option;
    if (magic != NBD_MAGIC_OPTION) {
        fail(handshake, "it sent something that is not an NBD option");
    } else if (size <= NBD_OPTION_MAX_BYTES) {
        struct reader data = {.at = read_bytes(&ahead, size), .left = size};

        if (ahead.failed)
            return false;
        answer(handshake, &data, out);
    } else if (option == NBD_OPT_EXPORT_NAME) {
        answer_export_name(handshake, size, out);
    } else {
        handshake->state = HANDSHAKE_SKIPPING;
        handshake->skip_bytes = size;
    }
    *in = ahead;
    return true;
}

static bool skip_option(struct nbd_handshake *handshake, struct reader *in, struct writer *out)
{
    uint32_t size = (uint32_t)min_u64(handshake->skip_bytes, in->left);

    read_bytes(in, size);
    handshake->skip_bytes -= size;
    if (handshake->skip_bytes > 0)
        return false;
    refuse(handshake, out, NBD_REP_ERR_TOO_BIG, "the option is too long");
    handshake->state = HANDSHAKE_OPTIONS;
    return true;
}

bool nbd_handshake_step(struct nbd_handshake *handshake, struct reader *in, struct writer *out)
{
    switch (handshake->state) {
    case HANDSHAKE_FLAGS:
        return take_flags(handshake, in);
    case HANDSHAKE_OPTIONS:
        return take_option(handshake, in, out);
    case HANDSHAKE_SKIPPING:
        return skip_option(handshake, in, out);
    default:
        return false;
    }
}

size_t nbd_handshake_message_bytes(const struct nbd_handshake *handshake, struct reader in)
{
    if (handshake->state == HANDSHAKE_FLAGS)
        return sizeof(uint32_t);
    if (handshake->state == HANDSHAKE_SKIPPING)
        return handshake->skip_bytes;
    if (in.left < NBD_OPTION_HEADER_BYTES)
        return NBD_OPTION_HEADER_BYTES;
    read_bytes(&in, NBD_OPTION_HEADER_BYTES - sizeof(uint32_t));
    return NBD_OPTION_HEADER_BYTES + (size_t)read_u32(&in);
}
