#include "storage/room.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#define BALLAST_FILE "ballast"

enum {
    BALLAST_BYTES = 8 * MIB,
    SLICE_BYTES = 512 * KIB,
    SHORT_BYTES = 32 * MIB, /* Room is short below the reserve plus this. */
    SHORT_LINGER_MS = 500,
    SEGMENTS_PER_ROOM = 8,
    SEGMENT_BYTES_MIN = 256 * KIB,
};

void room_init(struct room *room, struct journal *journal, const char *data_path,
               uint64_t reserve_bytes)
{
    *room = (struct room){.journal = journal,
                          .reserve_bytes = reserve_bytes,
                          .segment_bytes = journal->segment_bytes,
                          .linger_ms = journal->linger_ms,
                          .lock = PTHREAD_MUTEX_INITIALIZER,
                          .ballast = path_join(data_path, BALLAST_FILE)};
    struct stat status;
    room->ballast_bytes = stat(room->ballast.text, &status) == 0 ? (uint64_t)status.st_size : 0;
}

uint64_t room_free_bytes(struct room *room)
{
    const uint64_t free_bytes = disk_free_bytes(room->journal->folder);
    const uint64_t owed_bytes = journal_value_bytes(room->journal);
    return free_bytes > owed_bytes ? free_bytes - owed_bytes : 0;
}

uint64_t room_for_copies(struct room *room)
{
    /* The other half is for the journal meanwhile. */
    const uint64_t free_bytes = room_free_bytes(room);
    return free_bytes / 2 > ROOM_FOR_A_COMMIT ? free_bytes / 2 : ROOM_FOR_A_COMMIT;
}

static void grow_ballast(struct room *room, uint64_t free_bytes)
{
    pthread_mutex_lock(&room->lock);
    const int file =
        room->ballast_bytes < BALLAST_BYTES && free_bytes >= 3 * (uint64_t)BALLAST_BYTES
            ? open(room->ballast.text, O_WRONLY | O_CREAT | O_CLOEXEC, 0600)
            : -1;
    if (file >= 0) {
        room->ballast_bytes = posix_fallocate(file, 0, BALLAST_BYTES) == 0
                                  ? BALLAST_BYTES
                                  : (uint64_t)lseek(file, 0, SEEK_END);
        close(file);
    }
    pthread_mutex_unlock(&room->lock);
}

static uint64_t smaller(uint64_t left, uint64_t right)
{
    return left < right ? left : right;
}

void room_check(struct room *room)
{
    struct journal *journal = room->journal;
    const uint64_t free_bytes = room_free_bytes(room);
    const bool is_short =
        free_bytes < SHORT_BYTES || free_bytes - SHORT_BYTES < room->reserve_bytes;
    const uint64_t share = free_bytes / SEGMENTS_PER_ROOM;
    journal->segment_bytes =
        smaller(room->segment_bytes, share > SEGMENT_BYTES_MIN ? share : SEGMENT_BYTES_MIN);
    journal->linger_ms = is_short ? smaller(room->linger_ms, SHORT_LINGER_MS) : room->linger_ms;
    room->is_short = is_short;
    if (is_short) {
        journal_drop_spare(journal);
    }
    grow_ballast(room, free_bytes);
}

static uint64_t lacking_bytes(const struct room *room, uint64_t bytes)
{
    struct statvfs disk;
    if (statvfs(room->journal->folder, &disk) != 0) {
        return 0; /* The write will say what is wrong. */
    }
    const uint64_t usable =
        (uint64_t)(geteuid() == 0 ? disk.f_bfree : disk.f_bavail) * disk.f_frsize;
    return usable < bytes ? bytes - usable : 0;
}

bool room_is_there(const struct room *room, uint64_t bytes)
{
    return lacking_bytes(room, bytes) == 0;
}

/* Gives up nothing if that would not be enough. */
static bool shrink_ballast(struct room *room, uint64_t bytes)
{
    pthread_mutex_lock(&room->lock);
    const uint64_t left = room->ballast_bytes - smaller(room->ballast_bytes, bytes + SLICE_BYTES);
    const bool shrunk =
        bytes <= room->ballast_bytes && truncate(room->ballast.text, (off_t)left) == 0;
    if (shrunk) {
        room->ballast_bytes = left;
    }
    pthread_mutex_unlock(&room->lock);
    return shrunk;
}

bool room_make(struct room *room, uint64_t bytes)
{
    if (room_is_there(room, bytes)) {
        return true;
    }
    journal_trim(room->journal);
    const uint64_t lack = lacking_bytes(room, bytes);
    return lack == 0 || shrink_ballast(room, lack);
}

bool room_release(struct room *room)
{
    journal_trim(room->journal);
    return shrink_ballast(room, 1);
}
