#include "store/folder.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

static bool make_folder(const char *folder)
{
    char path[PATH_MAX];
    snprintf(path, sizeof path, "%s/", folder);
    for (char *slash = strchr(path + 1, '/'); slash; slash = strchr(slash + 1, '/')) {
        *slash = '\0';
        if (access(path, F_OK) != 0 && mkdir(path, 0777) != 0 && errno != EEXIST)
            return false;
        *slash = '/';
    }
    return true;
}

bool ka_folder_hold(const char *path, int *fd, ka_error *error)
{
    char folder[PATH_MAX], text[128];
    snprintf(folder, sizeof folder, "%.*s", (int)(strrchr(path, '/') - path), path);
    struct stat held, named;
    if (*fd >= 0 && fstat(*fd, &held) == 0 && stat(folder, &named) == 0 && held.st_ino == named.st_ino &&
        held.st_dev == named.st_dev)
        return true;
    if (*fd >= 0)
        close(*fd);
    *fd = make_folder(folder) ? open(folder, O_RDONLY | O_DIRECTORY | O_CLOEXEC) : -1;
    if (*fd >= 0 && access(folder, W_OK) == 0 && flock(*fd, LOCK_EX | LOCK_NB) == 0)
        return true;
    if (errno == EWOULDBLOCK)
        ka_fail_as(error, "store_failed",
                   "the state folder %s is in use by another kalphad; give each its own --state-dir", folder);
    else
        ka_fail_as(error, "store_failed", "cannot use the state folder %s: %s", folder,
                   strerror_r(errno, text, sizeof text));
    if (*fd >= 0)
        close(*fd);
    *fd = -1;
    return false;
}

static _Thread_local volatile sig_atomic_t catching, faulted;
static struct sigaction usual_action;
static uintptr_t page_bytes;

/* A page of zeros stands in for the one that is gone, and SQLite takes it for a damaged index. */
static void on_fault(int number, siginfo_t *about, void *context)
{
    (void)context;
    char *page = (char *)about->si_addr - (uintptr_t)about->si_addr % page_bytes;
    if (catching && about->si_code == BUS_ADRERR &&
        mmap(page, page_bytes, PROT_READ | PROT_WRITE, MAP_FIXED | MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) ==
            page) {
        faulted = true;
        return;
    }
    sigaction(number, &usual_action, NULL);
    raise(number);
}

static void install_handler(void)
{
    page_bytes = (uintptr_t)sysconf(_SC_PAGESIZE);
    sigaction(SIGBUS, &(struct sigaction){.sa_sigaction = on_fault, .sa_flags = SA_SIGINFO}, &usual_action);
}

void ka_folder_catch_faults(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, install_handler);
    catching = true;
    sigset_t bus;
    sigemptyset(&bus);
    sigaddset(&bus, SIGBUS);
    pthread_sigmask(SIG_UNBLOCK, &bus, NULL);
}

typedef enum { UNHARMED, GONE, CUT } harm;

static const char *const suffixes[KA_DB_FILES] = {"", "-wal", "-shm"};

static const char *name_of(const ka_db *db, size_t file, char name[PATH_MAX + 8])
{
    snprintf(name, PATH_MAX + 8, "%s%s", db->path, suffixes[file]);
    return name;
}

/* SQLite goes on writing at its old place in a log that was emptied, which leaves a hole at the start. It
 * holds no lock on this file, so closing it here drops none. */
static bool log_has_hole(const char *name)
{
    char first = 1;
    int fd = open(name, O_RDONLY | O_CLOEXEC);
    bool hole = fd >= 0 && read(fd, &first, 1) == 1 && first == 0;
    if (fd >= 0)
        close(fd);
    return hole;
}

/* Compare a file with how it was last seen, and remember how it is now. */
static harm inspect(ka_db *db, size_t file)
{
    char name[PATH_MAX + 8];
    struct stat now;
    ka_db_file *seen = &db->files[file];
    if (stat(name_of(db, file, name), &now) != 0)
        return seen->inode && (errno == ENOENT || errno == ENOTDIR) ? GONE : UNHARMED;
    if (seen->inode && seen->inode != now.st_ino)
        return GONE;
    if (now.st_size < seen->size || (file == KA_DB_LOG && log_has_hole(name)))
        return CUT;
    *seen = (ka_db_file){now.st_ino, now.st_size};
    return UNHARMED;
}

static void reopen(ka_db *db, int *fd, const harm harms[KA_DB_FILES])
{
    char name[PATH_MAX + 8];
    ka_error error;
    ka_db_recover(db);
    /* A log that was only deleted can still be read through the connection. */
    if (!harms[KA_DB_MAIN] && harms[KA_DB_LOG] != CUT && harms[KA_DB_INDEX] != CUT)
        sqlite3_wal_checkpoint_v2(db->handle, NULL, SQLITE_CHECKPOINT_FULL, NULL, NULL);
    sqlite3_db_config(db->handle, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, NULL);
    ka_db_disconnect(db);
    bool held = ka_folder_hold(db->path, fd, &error);
    if (held)
        unlink(name_of(db, KA_DB_INDEX, name));
    /* The log would damage any other file than its own. */
    if (held && (harms[KA_DB_MAIN] == GONE || harms[KA_DB_LOG]))
        unlink(name_of(db, KA_DB_LOG, name));
    if (!held || !ka_db_open(db, &error))
        ka_db_check(db, SQLITE_CANTOPEN, error.message);
}

bool ka_folder_check(ka_db *db, int *fd)
{
    harm harms[KA_DB_FILES] = {UNHARMED};
    size_t first = KA_DB_FILES;
    for (size_t file = KA_DB_FILES; db->handle && file--;) {
        harms[file] = file == KA_DB_INDEX && faulted ? CUT : inspect(db, file);
        first = harms[file] ? file : first;
    }
    if (first == KA_DB_FILES)
        return false;
    unsigned set_aside = db->set_aside;
    reopen(db, fd, harms);
    faulted = false;
    char found[sizeof db->set_aside_message];
    snprintf(found, sizeof found, "%s",
             db->set_aside != set_aside  ? db->set_aside_message
             : harms[KA_DB_MAIN] == GONE ? "its history and marks are lost"
                                         : "its latest history and marks may be lost");
    db->set_aside = set_aside + 1;
    snprintf(db->set_aside_message, sizeof db->set_aside_message,
             "%s%s was %s under the daemon, so the settings, calibrations and windows are stored afresh; %s",
             db->path, suffixes[first], harms[first] == GONE ? "deleted or replaced" : "truncated", found);
    for (size_t file = 0; db->handle && file < KA_DB_FILES; file++)
        inspect(db, file);
    return true;
}
