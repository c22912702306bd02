/* The NBD server while the kernel has no memory for its replies. */
#include "common/shell.h"
#include "tests/unit/nbd_rig.h"

#include <errno.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

static int send_errno;
static unsigned failed_sends;

/* Takes the place of the C library's. */
ssize_t sendmsg(int fd, const struct msghdr *message, int flags)
{
    if (!send_errno)
        return syscall(SYS_sendmsg, fd, message, flags);
    failed_sends++;
    errno = send_errno;
    return -1;
}

static void check_waits_and_recovers(int error)
{
    struct rig rig;

    rig_start(&rig, MIB, RIG_PATIENT, 1);

    int fd = rig_connect(&rig, false);
    uint64_t start = shell_now();

    send_errno = error;
    failed_sends = 0;
    rig_request(&rig, fd, (struct nbd_command){.type = NBD_FLUSH, .cookie = 7});
    for (int turn = 0; turn < 2000; turn++)
        rig_turn(&rig);
    /* A slow machine only loosens this bound. */
    assert_in_range(failed_sends, 1, 2 + (shell_now() - start) / MILLISECOND);
    send_errno = 0;
    assert_int_equal(rig_reply(&rig, fd).cookie, 7);
    rig_stop(&rig);
}

static void a_send_that_lacks_memory_is_retried_after_a_pause(void **state)
{
    (void)state;
    check_waits_and_recovers(ENOMEM);
    check_waits_and_recovers(ENOBUFS);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_send_that_lacks_memory_is_retried_after_a_pause),
    };

    return cmocka_run_group_tests_name("nbd_starved", tests, NULL, NULL);
}
