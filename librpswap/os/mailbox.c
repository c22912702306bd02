#include "librpswap/os/mailbox.h"

#include <errno.h>
#include <stdatomic.h>
#include <stddef.h>
#include <sys/eventfd.h>
#include <unistd.h>

int mailbox_open(struct mailbox *mailbox)
{
    atomic_init(&mailbox->letters, NULL);
    mailbox->bell_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    return mailbox->bell_fd < 0 ? -errno : 0;
}

void mailbox_close(struct mailbox *mailbox)
{
    if (mailbox->bell_fd >= 0)
        close(mailbox->bell_fd);
    mailbox->bell_fd = -1;
}

void mailbox_send(struct mailbox *mailbox, struct letter *letter)
{
    sem_init(&letter->answered, 0, 0);
    letter->next = atomic_load(&mailbox->letters);
    while (!atomic_compare_exchange_weak(&mailbox->letters, &letter->next, letter))
        continue;
    eventfd_write(mailbox->bell_fd, 1);
    while (sem_wait(&letter->answered) < 0)
        continue; /* after a signal */
    sem_destroy(&letter->answered);
}

struct letter *mailbox_take(struct mailbox *mailbox)
{
    eventfd_t rings;

    eventfd_read(mailbox->bell_fd, &rings);
    return atomic_exchange(&mailbox->letters, NULL);
}

void mailbox_answer(struct letter *letter)
{
    sem_post(&letter->answered);
}
