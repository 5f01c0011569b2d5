#include "files.h"

#include <dirent.h>
#include <elf.h>

/* The kernel's own limits. */
#define MAX_LINKS 40
#define MAX_INTERPRETERS 5
#define SCRIPT_HEADER_BYTES 256

static Table by_path;
/* All files, in the order of first touch, which puts each folder before its children. */
static File *first, **last = &first;
static File root = {.path = "", .before.st_mode = S_IFDIR};

bool is_original(const File *file) { return file && file->before.st_mode && !file->replaced; }

static File *file_at(const char *path) { return path[0] ? table_get(&by_path, mix_text(0, path)) : &root; }

static const char *link_target(const char *path) {
  static char target[PATH_MAX];
  ssize_t length = readlink(path, target, sizeof target - 1);
  target[length < 0 ? 0 : length] = 0;
  return target;
}

static File *enter(const char *path, bool may_be_original) {
  File *file = file_at(path);
  if (file) return file;
  file = allocate(sizeof *file);
  file->path = copy_text(path);
  if (may_be_original && lstat(path, &file->before) != 0) file->before.st_mode = 0;
  if (S_ISLNK(file->before.st_mode)) file->target = copy_text(link_target(path));
  table_set(&by_path, mix_text(0, path), file);
  *last = file;
  last = &file->next;
  return file;
}

/* The file's present mode, or 0. Only a file that the command has changed needs another lstat. */
static mode_t mode_now(const File *file) {
  struct stat status;
  if (is_original(file)) return file->before.st_mode;
  return lstat(file->path, &status) == 0 ? status.st_mode : 0;
}

File *touch(const char *path, bool follow, Place *place) {
  char done[PATH_BYTES] = "", rest[PATH_BYTES], spliced[PATH_BYTES];
  File *file = &root;
  int links = 0;
  if (place) *place = IN_FILES;
  snprintf(rest, sizeof rest, "%s", path);
  for (char *name = rest; *(name += strspn(name, "/"));) {
    size_t length = strcspn(name, "/"), folder_length = strlen(done);
    char *after = name + length;
    if (name[0] == '.' && (length == 1 || (length == 2 && name[1] == '.'))) {
      if (length == 2 && folder_length) *strrchr(done, '/') = 0;
      file = file_at(done);
      name = after;
      continue;
    }
    if (folder_length + length + 1 >= PATH_MAX) return NULL;
    sprintf(done + folder_length, "/%.*s", (int)length, name);
    if (place_of(done) != IN_FILES) {
      strncat(done, after, PATH_MAX);
      if (place) *place = place_of(done);
      return NULL;
    }
    file = enter(done, is_original(file));
    name = after;
    if (!*after && !follow) break;
    mode_t mode = mode_now(file);
    if (S_ISLNK(mode)) {
      const char *target = is_original(file) ? file->target : link_target(done);
      if (++links > MAX_LINKS || snprintf(spliced, sizeof spliced, "%s%s", target, after) >= PATH_BYTES) return NULL;
      done[target[0] == '/' ? 0 : folder_length] = 0;
      file = file_at(done);
      name = strcpy(rest, spliced);
    } else if (!S_ISDIR(mode) && after[strspn(after, "/")]) {
      return NULL;
    }
  }
  return file;
}

void note_read(File *file) {
  if (is_original(file) && S_ISREG(file->before.st_mode) && !file->is_input)
    file->is_input = access(file->path, R_OK) == 0;
}

void note_written(File *file) {
  if (file) file->written = true;
}

/* Removing a folder that is not empty fails. For it to fail in replay too, one of its children must be recorded. */
static bool touch_any_child(const File *folder) {
  DIR *listing = opendir(folder->path);
  if (!listing) return false;
  struct dirent *child;
  while ((child = readdir(listing)) && (equal(child->d_name, ".") || equal(child->d_name, ".."))) continue;
  if (child) {
    char path[PATH_BYTES];
    snprintf(path, sizeof path, "%s/%s", folder->path, child->d_name);
    touch(path, false, NULL);
  }
  closedir(listing);
  return child != NULL;
}

void note_replaced(File *file) {
  if (!is_original(file) || file == &root) return;
  file->replaced = !S_ISDIR(file->before.st_mode) || !touch_any_child(file);
}

void note_moved(File *from, File *to) {
  if (!from || !to || is_within(to->path, from->path) || !S_ISDIR(mode_now(from))) return;
  File **stop = last;
  for (File **at = &first; at != stop; at = &(*at)->next) {
    if (!(*at)->written || !is_within((*at)->path, from->path)) continue;
    char path[PATH_BYTES];
    snprintf(path, sizeof path, "%s%s", to->path, (*at)->path + strlen(from->path));
    note_written(enter(path, false));
  }
}

/* The kernel opens a program's interpreter itself, with no call to trap. */
static bool find_interpreter(int fd, char interpreter[PATH_MAX]) {
  union {
    char text[SCRIPT_HEADER_BYTES + 1];
    Elf64_Ehdr elf;
  } header = {0};
  if (read(fd, header.text, SCRIPT_HEADER_BYTES) < 0) return false;
  if (strncmp(header.text, "#!", 2) == 0) return sscanf(header.text + 2, "%256s", interpreter) == 1;
  if (memcmp(header.text, ELFMAG, SELFMAG) != 0 || header.elf.e_ident[EI_CLASS] != ELFCLASS64) return false;
  Elf64_Phdr part;
  for (int i = 0; i < header.elf.e_phnum; i++) {
    if (pread(fd, &part, sizeof part, header.elf.e_phoff + i * sizeof part) != sizeof part) return false;
    if (part.p_type != PT_INTERP || part.p_filesz >= PATH_MAX) continue;
    interpreter[part.p_filesz] = 0;
    return pread(fd, interpreter, part.p_filesz, part.p_offset) == (ssize_t)part.p_filesz;
  }
  return false;
}

bool is_privileged(const struct stat *status) {
  return ((status->st_mode & S_ISUID) && status->st_uid != geteuid()) ||
         ((status->st_mode & S_ISGID) && status->st_gid != getegid());
}

bool note_program(const Task *task, const char *path) {
  char interpreter[PATH_MAX], next[PATH_BYTES];
  for (int depth = 0; depth <= MAX_INTERPRETERS; depth++, path = next) {
    File *file = touch(path, true, NULL);
    if (!file || !S_ISREG(mode_now(file))) break;
    if (is_privileged(&file->before)) return true;
    note_read(file);
    int fd = open(file->path, O_RDONLY | O_NONBLOCK);
    if (fd < 0) break;
    bool found = find_interpreter(fd, interpreter);
    close(fd);
    if (!found) break;
    next[0] = 0;
    if (interpreter[0] != '/') describe_fd(task, AT_FDCWD, next);
    strcat(strcat(next, "/"), interpreter);
  }
  return false;
}

/* Writes three fields for each file, which trace-files.ts reads. */
bool write_files(const char *path) {
  FILE *output = fopen(path, "wxe");
  if (!output) return false;
  for (File *file = first; file; file = file->next) {
    const struct stat *was = &file->before;
    if (!was->st_mode && !file->written) continue;
    fprintf(output, "%s%c%s%c%u %d %d %lu %lu %ld %ld %ld %ld %ld%c", file->path, 0, file->target ? file->target : "", 0,
            was->st_mode, file->is_input, file->written, was->st_dev, was->st_ino, was->st_size, was->st_mtim.tv_sec,
            was->st_mtim.tv_nsec, was->st_ctim.tv_sec, was->st_ctim.tv_nsec, 0);
  }
  bool whole = !ferror(output);
  return fclose(output) == 0 && whole;
}
