/*
 * The admin commands
 *
 *     upgrade  hands over to the program that is now at the client's path. The result has its
 *              "version", "program" and "keys". It has in "needs_restart" the changed settings that
 *              it could not apply, in "keys_kept" the keys that it could not retire, and a
 *              "warning" if the cache could not have its size. After an error the old program
 *              serves on.
 *     reload   does the same with the program that is running.
 *
 * The new program starts as a stand-in, and takes over. This process then executes it too, and
 * takes over from the stand-in in the same way. So each of the three programs passes through some
 * of:
 *
 *     old program   IDLE -> STARTING -> SHRINKING -> DISMISSING -> SETTLING -> PAUSING -> LEAVING
 *     stand-in              RETURNING ---------------------------> SETTLING -> PAUSING -> LEAVING
 *     returned              FINISHING -> IDLE
 *
 * PAUSING goes back to SETTLING if the NBD connections do not come to rest in time. If the process
 * does not return, the stand-in goes to FINISHING itself.
 */
#pragma once

#include "rpclient/takeover/standby.h"

enum upgrade_state {
    UPGRADE_IDLE,
    UPGRADE_STARTING,   /* the stand-in */
    UPGRADE_SHRINKING,  /* the cache, which a successor must look through */
    UPGRADE_DISMISSING, /* the standby, since only one process may wait for the serving lock */
    UPGRADE_RETURNING,
    UPGRADE_SETTLING, /* other callers get their answers */
    UPGRADE_PAUSING,
    UPGRADE_LEAVING,
    UPGRADE_ABANDONED, /* a stand-in is stopping the client */
    UPGRADE_FINISHING, /* the cache grows back, and a standby starts */
};

struct upgrade {
    struct takeover_context *context;
    struct standby *standby;
    enum upgrade_state state;
    uint64_t due_ns; /* when this state has lasted long enough */
    unsigned pauses;
    bool stands_in, holds_signals;
    struct admin_call *call; /* or NULL */
    struct successor successor;
    int return_link; /* for this process to read, once it has executed the new program */
};

/* Call it before protect_process(). Returns 0 or -errno. upgrade_destroy() is safe on zeros too. */
int upgrade_init(struct upgrade *upgrade, struct standby *standby, char **argv);
void upgrade_destroy(struct upgrade *upgrade);

void upgrade_command(struct upgrade *upgrade, struct admin_call *call, bool is_reload);

/* For a stand-in: briefs the old program's process before it says that it is ready. */
void upgrade_stand_in(struct upgrade *upgrade, int link);
/* For a stand-in or a returning process that has taken over. */
void upgrade_resume(struct upgrade *upgrade);

void upgrade_turn(struct upgrade *upgrade);

/*
 * Whether this process should stop the client now. A stand-in leaves that to the process that
 * returns, unless handing back is taking long, in which case it gives that up.
 */
bool upgrade_yield_to_stop(struct upgrade *upgrade);

/* In UPGRADE_LEAVING, outside the loop. It returns only if this process must serve on. */
void upgrade_leave(struct upgrade *upgrade);

/* Whether other changes must wait. */
static inline bool upgrade_is_under_way(const struct upgrade *upgrade)
{
    return upgrade->state != UPGRADE_IDLE;
}
