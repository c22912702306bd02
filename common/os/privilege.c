#include "common/os/privilege.h"

#include <errno.h>
#include <linux/capability.h>
#include <sys/syscall.h>
#include <unistd.h>

int privilege_drop_net_admin(void)
{
    struct __user_cap_header_struct header = {.version = _LINUX_CAPABILITY_VERSION_3};
    struct __user_cap_data_struct words[_LINUX_CAPABILITY_U32S_3] = {0};
    struct __user_cap_data_struct *word = &words[CAP_TO_INDEX(CAP_NET_ADMIN)];
    const __u32 bit = CAP_TO_MASK(CAP_NET_ADMIN);

    if (syscall(SYS_capget, &header, words) < 0)
        return -errno;
    if (!(word->permitted & bit))
        return 0;
    /* The kernel then clears it from the ambient set too. */
    word->effective &= ~bit;
    word->permitted &= ~bit;
    word->inheritable &= ~bit;
    return syscall(SYS_capset, &header, words) < 0 ? -errno : 0;
}
