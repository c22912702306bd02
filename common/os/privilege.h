/* Giving up a capability that a daemon needs only while it starts. */
#pragma once

/*
 * Takes CAP_NET_ADMIN for good from the calling thread, and from those that it starts later. Other
 * threads keep it. Returns 0, also if the thread never had it, or -errno.
 */
int privilege_drop_net_admin(void);
