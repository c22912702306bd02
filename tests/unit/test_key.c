#include "common/os/identity.h"
#include "common/settings/key.h"
#include "tests/unit/scratch_dir.h"

#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cmocka.h>

/* The bytes 0 to 31. */
#define COUNTING_KEY         "AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8="
#define COUNTING_FINGERPRINT "45663cc2"

static struct problem problem;
static struct key_ring key;

static int load(const char *text, mode_t mode)
{
    key_ring_wipe(&key);
    scratch_dir_write("key", text, mode);
    return key_load("key", &key, &problem);
}

static void new_keys_are_private_and_differ(void **state)
{
    struct key_ring other;
    struct stat status;

    (void)state;
    umask(0);
    assert_int_equal(key_create("one", &problem), 0);
    assert_int_equal(key_create("two", &problem), 0);
    assert_int_equal(stat("one", &status), 0);
    assert_int_equal(status.st_mode & 0777, 0600);
    assert_int_equal(key_load("one", &key, &problem), 0);
    assert_int_equal(key_load("two", &other, &problem), 0);
    assert_memory_not_equal(&key, &other, sizeof(key));
}

static void nothing_is_overwritten(void **state)
{
    (void)state;
    assert_int_equal(load(COUNTING_KEY, 0600), 0);
    assert_int_equal(key_create("key", &problem), -EEXIST);
    assert_int_equal(key_load("key", &key, &problem), 0);
    assert_int_equal(key.at[0].bytes[31], 31);
    assert_int_equal(symlink("elsewhere", "link"), 0);
    assert_int_equal(key_create("link", &problem), -EEXIST);
}

static void line_endings_do_not_matter(void **state)
{
    static const char *const forms[] = {"%s", "%s\n", "%s\xc2\xa0\r", "\xef\xbb\xbf %s \r\n\r\n"};

    (void)state;
    for (size_t i = 0; i < ARRAY_LEN(forms); i++) {
        char text[80];

        snprintf(text, sizeof(text), forms[i], COUNTING_KEY);
        assert_int_equal(load(text, 0400), 0);
        for (size_t at = 0; at < CLUSTER_KEY_BYTES; at++)
            assert_int_equal(key.at[0].bytes[at], at);
    }
}

static void anything_else_is_no_key(void **state)
{
    (void)state;
    assert_int_equal(load("", 0600), -EINVAL);
    assert_int_equal(load("secret\n", 0600), -EINVAL);
    assert_null(strstr(problem.text, "secret"));
    assert_int_equal(load(COUNTING_KEY "\n" COUNTING_KEY, 0600), -EINVAL);
    assert_mentions(problem.text, "key 2 in key repeats");
    assert_int_equal(load(COUNTING_KEY "\nsecret", 0600), -EINVAL);
    assert_mentions(problem.text, "what follows key 1");
    assert_int_equal(load("AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHg==", 0600), -EINVAL);
    assert_int_equal(load("AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8g", 0600), -EINVAL);
    assert_int_equal(load("AAECAwQFBgcICQoLDA0OD!AREhMUFRYXGBkaGxwdHh8=", 0600), -EINVAL);
    assert_int_equal(mkfifo("pipe", 0600), 0);
    assert_int_equal(key_load("pipe", &key, &problem), -EINVAL);
    assert_int_equal(key_load("absent", &key, &problem), -ENOENT);
    assert_mentions(problem.text, "rpctl keygen absent");
}

static void stored_keys_load_in_order_and_through_a_link(void **state)
{
    struct key_ring stored;
    struct stat status;

    (void)state;
    assert_int_equal(load(COUNTING_KEY, 0400), 0);
    assert_string_equal(key_ring_format(&key).text, COUNTING_FINGERPRINT);
    while (key.count < KEY_RING_MAX)
        assert_int_equal(key_generate(&key), 0);
    assert_int_equal(key_generate(&key), -ENOSPC);
    assert_int_equal(symlink("key", "alias"), 0);
    assert_int_equal(key_store("alias", &key, &problem), 0);
    assert_int_equal(key_load("key", &stored, &problem), 0);
    assert_memory_equal(&stored, &key, sizeof(key));
    assert_int_equal(stat("key", &status), 0);
    assert_int_equal(status.st_mode & 0777, 0400);
    assert_int_equal(key_store("absent", &key, &problem), -ENOENT);
}

static void a_key_that_others_can_use_is_refused(void **state)
{
    (void)state;
    assert_int_equal(load(COUNTING_KEY, 0604), -EPERM);
    assert_int_equal(load(COUNTING_KEY, 0620), -EPERM);
    assert_int_equal(load(COUNTING_KEY, 0440), -EPERM);
    assert_mentions(problem.text, "chmod 600 key");
}

static void a_credential_from_root_loads(void **state)
{
    (void)state;
    assert_int_equal(mkdir("given", 0700), 0);
    setenv("CREDENTIALS_DIRECTORY", "given", 1);
    scratch_dir_write("given/key", COUNTING_KEY, 0440);
    assert_int_equal(key_load("given/key", &key, &problem), geteuid() == 0 ? 0 : -EPERM);
    scratch_dir_write("given/key", COUNTING_KEY, 0444);
    assert_int_equal(key_load("given/key", &key, &problem), -EPERM);
    scratch_dir_write("key", COUNTING_KEY, 0440);
    assert_int_equal(key_load("given/../key", &key, &problem), -EPERM);
    unsetenv("CREDENTIALS_DIRECTORY");
}

static uint64_t identity(const char *name, const char *path)
{
    uint64_t value = 0;

    assert_int_equal(identity_of_client(name, path, &value, &problem), 0);
    return value;
}

static void a_clients_identity_follows_its_name_and_place(void **state)
{
    uint64_t first = identity("a", "nbd");

    (void)state;
    assert_int_equal(mkdir("below", 0700), 0);
    scratch_dir_write("nbd", "", 0600);
    assert_int_equal(identity("a", "below/../nbd"), first);
    assert_int_not_equal(identity("a", "below/nbd"), first);
    assert_int_not_equal(identity("a", "nbd1"), first);
    assert_int_not_equal(identity("b", "nbd"), first);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(new_keys_are_private_and_differ),
        cmocka_unit_test(nothing_is_overwritten),
        cmocka_unit_test(line_endings_do_not_matter),
        cmocka_unit_test(anything_else_is_no_key),
        cmocka_unit_test(stored_keys_load_in_order_and_through_a_link),
        cmocka_unit_test(a_key_that_others_can_use_is_refused),
        cmocka_unit_test(a_credential_from_root_loads),
        cmocka_unit_test(a_clients_identity_follows_its_name_and_place),
    };

    return cmocka_run_group_tests(tests, scratch_dir_enter, scratch_dir_leave);
}
