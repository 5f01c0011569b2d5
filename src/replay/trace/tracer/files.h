/* The file system as it was before the command touched it. */
#pragma once
#include "subject.h"

typedef struct File {
  char *path, *target;
  /* The status at the first touch. The mode is 0 if nothing was there, or if the command had put it there. */
  struct stat before;
  /* Whether the command made what is at this path now. */
  bool replaced;
  bool is_input, written;
  struct File *next;
} File;

/* Notes every folder and link on the way to an absolute path. Must come before the call that uses the path.
   Returns NULL if that leads nowhere, or out of the file system; `place`, which may be NULL, tells which. */
File *touch(const char *path, bool follow, Place *place);
/* Whether the file that is at this path now was there before the command. */
bool is_original(const File *file);

/* These accept a NULL file too. */
void note_read(File *file);
void note_written(File *file);
void note_replaced(File *file);
void note_moved(File *from, File *to);

/* Notes a program and its interpreters. Returns whether any of them is setuid or setgid. */
bool note_program(const Task *task, const char *path);
bool is_privileged(const struct stat *status);

bool write_files(const char *path);
