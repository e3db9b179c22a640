// Walks a shuffled array of pointers, so that only their targets say which page comes next.
#include <algorithm>
#include <random>
#include <vector>

#include "tests/workloads/workload.hpp"

namespace {

constexpr size_t kObjects = 24'000;

struct Body {
  uint64_t number;
  char rest[1016];
};

struct Header {
  uint64_t number;
  const Body* body;
  char rest[1008];
};

void walk(bool follows_body) {
  std::mt19937_64 random(1);
  std::vector<Body> bodies(follows_body ? kObjects : 0);
  std::vector<const Body*> unused(kObjects);
  for (size_t index = 0; index < bodies.size(); ++index) {
    bodies[index].number = index;
    unused[index] = &bodies[index];
  }
  std::ranges::shuffle(unused, random);
  std::vector<Header> headers(follows_body ? kObjects : 2 * kObjects);
  std::vector<const Header*> array(headers.size());
  for (size_t index = 0; index < headers.size(); ++index) {
    headers[index] = {index, follows_body ? unused[index] : nullptr};
    array[index] = &headers[index];
  }
  std::ranges::shuffle(array, random);
  uint64_t sum = 0;
  for (const Header* header : array) {
    sum += follows_body ? header->body->number : header->number;
  }
  workload::require(sum == array.size() * (array.size() - 1) / 2, "the sum is right");
}

// Nothing in memory says which page comes next.
void touch_at_random() {
  const workload::Pages pages = workload::Pages::filled(1, 48 * workload::kPagesInMiB);
  std::mt19937_64 random(1);
  for (size_t step = 0; step < kObjects; ++step) {
    pages.page(random() % pages.count()).expect(1);
  }
}

}  // namespace

int main(int argc, char** argv) {
  return workload::run_case(argc, argv,
                            {{"objects", [] { walk(false); }},
                             {"bodies", [] { walk(true); }},
                             {"scattered", touch_at_random}});
}
