/* Usage: c_client FOLDER POLICY
 * Makes every call of the library, and checks what it does. */
#include <errno.h>
#include <mpager/mpager.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define EXPECT(condition)                                                          \
  do {                                                                             \
    if (!(condition)) {                                                            \
      fprintf(stderr, "line %d: %s (%s)\n", __LINE__, #condition, mpager_error()); \
      exit(1);                                                                     \
    }                                                                              \
  } while (0)

enum { kPage = 4096, kMebibyte = 1 << 20, kRegionBytes = 8 * kMebibyte };

static void use_anonymous_region(struct mpager_pager* pager) {
  struct mpager_region* region = NULL;
  EXPECT(mpager_map(pager, kRegionBytes, &region) == 0);
  EXPECT(mpager_region_size(region) == kRegionBytes);
  uint32_t* words = mpager_region_data(region);
  for (uint32_t i = 0; i < kRegionBytes / sizeof *words; ++i) {
    words[i] = i;
  }
  EXPECT(mpager_prefetch(region, 0, kMebibyte / 4) == 0);
  for (uint32_t i = 0; i < kRegionBytes / sizeof *words; ++i) {
    EXPECT(words[i] == i);
  }
  EXPECT(mpager_pin(region, 0, kPage) == 0);
  EXPECT(mpager_discard(region, 0, kPage) == -EBUSY);
  EXPECT(mpager_unpin(region, 0, kPage) == 0);
  EXPECT(mpager_discard(region, 0, kPage) == 0);
  EXPECT(words[1] == 0);
  EXPECT(mpager_unmap(region) == 0);
}

static void use_file(struct mpager_pager* pager, const char* folder) {
  char path[4096];
  char text[5] = "";
  struct mpager_region* region = NULL;
  snprintf(path, sizeof path, "%s/file", folder);
  EXPECT(mpager_map_file(pager, path, 0, kPage, MPAGER_FILE_CREATE, &region) == 0);
  memcpy(mpager_region_data(region), "kept", sizeof text);
  EXPECT(mpager_sync(region) == 0);
  FILE* file = fopen(path, "rb");
  EXPECT(file != NULL && fread(text, sizeof text, 1, file) == 1 && strcmp(text, "kept") == 0);
  fclose(file);
}

static void read_statistics(struct mpager_pager* pager) {
  struct {
    struct mpager_stats known;
    uint64_t beyond; /* a library whose struct has grown must leave this alone */
  } stats = {.known.size = sizeof stats.known, .beyond = 42};
  EXPECT(mpager_get_stats(pager, &stats.known) == 0 && stats.beyond == 42);
  EXPECT(stats.known.budget_bytes == 2 * kMebibyte);
  EXPECT(stats.known.evictions > 0 && stats.known.pages_read > 0);
  EXPECT(stats.known.policy_swaps == 1 && stats.known.policy_fallbacks == 0);
  char* json = NULL;
  EXPECT(mpager_get_stats_json(pager, &json) == 0 && strstr(json, "\"hard_faults\"") != NULL);
  free(json);
}

int main(int argc, char** argv) {
  EXPECT(argc == 3);
  const struct mpager_options options = {.size = sizeof options,
                                         .flags = MPAGER_NO_DIRECT,
                                         .budget_bytes = kMebibyte,
                                         .fault_modes = MPAGER_FAULTS_ANY,
                                         .store = MPAGER_STORE_FILE,
                                         .store_dir = argv[1],
                                         .policy = "lru"};
  struct mpager_pager* pager = NULL;
  EXPECT(mpager_open(&options, &pager) == 0);
  EXPECT(mpager_set_policy(pager, "no-such") == -EINVAL && strstr(mpager_error(), "no-such"));
  EXPECT(mpager_set_policy(pager, argv[2]) == 0);
  EXPECT(mpager_set_budget(pager, 2 * kMebibyte) == 0);
  use_anonymous_region(pager);
  use_file(pager, argv[1]);
  read_statistics(pager);
  EXPECT(mpager_close(pager) == 0);
  puts("verified");
  return 0;
}
