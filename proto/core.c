#include "proto/core.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>

void io_log(struct io *io, enum log_level level, const char *format, ...)
{
    char line[600];
    va_list args;

    va_start(args, format);
    vsnprintf(line, sizeof(line), format, args);
    va_end(args);
    io->log(io, level, line);
}

uint64_t io_random_id(struct io *io)
{
    uint64_t id = 0;

    while (id == 0)
        io->random(io, &id, sizeof(id));
    return id;
}

const char *conn_error_text(int error)
{
    if (error == -EKEYREJECTED)
        return "it has a different cluster key; copy one key file to every host";
    if (error == -EKEYREVOKED)
        return "its cluster key has been retired";
    return strerror(-error);
}
