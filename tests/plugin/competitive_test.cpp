// The worst-case bounds, on seeded random traces, and the cases in which two policies coincide.
#include <fmt/format.h>

#include <cmath>
#include <map>
#include <numeric>
#include <random>
#include <set>

#include "tests/plugin/cache.hpp"

using namespace mpager;
using namespace mpager::testing;

namespace {

using Pages = std::vector<PageId>;

double harmonic(uint64_t terms) {
  return terms == 0 ? 0 : 1.0 / static_cast<double>(terms) + harmonic(terms - 1);
}

// Laps, which are hard for deterministic policies, with a random share of noise.
Pages random_trace(std::mt19937& random, uint32_t pages, uint32_t length) {
  const uint32_t noise = random() % 11;
  Pages requests{0};
  while (requests.size() < length) {
    requests.push_back((random() % 10 < noise ? random() : requests.back() + 1) % pages);
  }
  return requests;
}

double misses(const std::string& policy, uint64_t capacity, const Pages& requests,
              uint64_t seed = 0) {
  Cache cache(policy, {.capacity = capacity, .seed = seed, .future = requests});
  return static_cast<double>(cache.request_all(requests).misses());
}

double mean_misses(const std::string& policy, uint64_t capacity, const Pages& requests) {
  constexpr int kSeeds = 8;
  double sum = 0;
  for (int seed = 0; seed < kSeeds; ++seed) {
    sum += misses(policy, capacity, requests, seed);
  }
  return sum / kSeeds;
}

std::vector<Pages> victims(const std::string& policy, const Cache::Setup& setup,
                           const Pages& requests) {
  Cache cache(policy, setup);
  std::vector<Pages> all;
  for (const PageId page : requests) {
    cache.request(page);
    all.push_back(cache.victims());
  }
  return all;
}

template <typename Check>
void for_random_traces(int trials, Check check) {
  std::mt19937 random(trials);
  for (int trial = 0; trial < trials; ++trial) {
    const uint32_t capacity = 1 + random() % 12;
    const uint32_t spare = trial % 2 == 0 ? 1 : 1 + random() % 12;
    CAPTURE(trial);
    check(capacity, random_trace(random, capacity + spare, 1200));
  }
}

// The least cost of any schedule, by a dynamic program over the sets of cached pages.
double least_cost(const Pages& requests, const Cache::Setup& setup) {
  const uint32_t sets = 1 << setup.sizes.size();
  std::vector<uint64_t> size(sets);
  for (uint32_t set = 1; set < sets; ++set) {
    size[set] = size[set & (set - 1)] + setup.sizes[std::countr_zero(set)];
  }
  std::vector<double> best(sets, INFINITY);
  best[0] = 0;
  for (const PageId page : requests) {
    for (uint32_t set = 0; set < sets; ++set) {
      if ((set >> page & 1) != 0 && size[set] <= setup.capacity) {
        best[set] = std::min(best[set], best[set ^ (1 << page)] + setup.costs[page]);
      } else if ((set >> page & 1) != 0) {
        best[set] = INFINITY;
      }
    }
    for (uint32_t set = sets; set-- > 0;) {
      best[set] = (set >> page & 1) != 0 ? best[set] : INFINITY;
      for (uint32_t absent = ~set & (sets - 1); absent != 0; absent &= absent - 1) {
        best[set] = std::min(best[set], best[set | (absent & -absent)]);
      }
    }
  }
  return best[0];
}

// OnlineMin's layers as they are defined, in O(pages) a request.
class PlainLayers {
 public:
  explicit PlainLayers(uint32_t capacity) : capacity_(capacity) {}

  // The pages among which the one of the lowest priority is evicted, if this request misses.
  std::set<PageId> candidates(PageId page, const Cache& cache) const {
    const size_t first = std::min(layer_of(page), layers_.size() - 1);
    std::set<PageId> cached;
    for (size_t layer = 0; layer <= first || cached.size() != layer; ++layer) {
      std::ranges::copy_if(layers_.at(layer), std::inserter(cached, cached.end()),
                           [&](PageId other) { return cache.holds(other); });
    }
    return cached;
  }

  bool knows(PageId page) const { return layer_of(page) != layers_.size(); }

  void request(PageId page) {
    if (knows(page) || layers_.size() == capacity_) {
      const size_t merged = std::min(layer_of(page), layers_.size() - 1);
      layers_[merged].erase(page);
      if (merged > 0) {
        layers_[merged - 1].merge(layers_[merged]);
      }
      layers_.erase(layers_.begin() + merged);
    }
    layers_.push_back({page});
  }

 private:
  size_t layer_of(PageId page) const {
    return std::ranges::find_if(layers_, [&](const auto& layer) { return layer.contains(page); }) -
           layers_.begin();
  }

  uint32_t capacity_;
  std::vector<std::set<PageId>> layers_;
};

// The victim of LRU with a view, straight from the definitions.
PageId plain_lookahead_victim(const Pages& by_recency, std::span<const PageId> rest,
                              const std::string& view, size_t depth) {
  std::set<PageId> counted;
  size_t end = 1;
  for (; end < rest.size() && depth > 0; ++end) {
    const bool is_absent = std::ranges::count(by_recency, rest[end]) == 0;
    if (view == "requests" ? end > depth : view == "strong" && counted.size() == depth) {
      break;
    }
    if (rest[end] != rest[0] && (view == "strong" || is_absent)) {
      counted.insert(rest[end]);
    }
    if (view == "natural" && counted.size() > depth) {
      break;
    }
  }
  return *std::ranges::max_element(by_recency, {}, [visible = rest.first(end)](PageId page) {
    return std::ranges::find(visible, page) - visible.begin();
  });
}

}  // namespace

TEST_CASE("competitive: flush-when-full on the textbook sequence") {
  const Pages requests{1, 2, 3, 4, 1, 2, 5, 1, 2, 3, 4, 5};
  CHECK(misses("flush-when-full", 3, requests) == 12);
  CHECK(misses("flush-when-full", 4, requests) == 10);
}

TEST_CASE("competitive: some policies are others in disguise") {
  for_random_traces(20, [](uint32_t capacity, const Pages& requests) {
    const auto same = [&](const std::string& one, const std::string& other) {
      const Cache::Setup setup{.capacity = capacity, .future = requests};
      return victims(one, setup, requests) == victims(other, setup, requests);
    };
    CHECK(same("hybrid:rows=1", "random"));
    CHECK(same(fmt::format("hybrid:rows={}", capacity), "fifo"));
    CHECK(same("balance", "fifo"));
    CHECK(same("greedy-dual", "lru"));
    CHECK(same("lookahead:depth=0", "lru"));
    CHECK(misses("lookahead:depth=1000000", capacity, requests) ==
          misses("belady", capacity, requests));
  });
}

TEST_CASE("competitive: rates on a ring of one page too many, and on uniform requests") {
  constexpr uint32_t kCapacity = 6;
  constexpr double kLength = 30000;
  std::mt19937 random(1);
  Pages ring;
  Pages uniform;
  for (uint32_t time = 0; time < kLength; ++time) {
    ring.push_back(time % (kCapacity + 1));
    uniform.push_back(random() % (kCapacity + 1));
  }
  const auto rate = [](const std::string& policy, const Pages& requests) {
    return doctest::Approx(misses(policy, kCapacity, requests) / kLength).scale(0).epsilon(0.04);
  };
  CHECK(rate("belady", ring) == 1.0 / kCapacity);
  CHECK(rate("random", ring) == 2.0 / (kCapacity + 1));
  CHECK(rate("random-marking", ring) == harmonic(kCapacity) / kCapacity);
  CHECK(rate("belady", uniform) == 1 / ((kCapacity + 1) * harmonic(kCapacity)));
  for (const std::string policy : {"lru", "random", "hybrid", "random-marking", "online-min"}) {
    CHECK_MESSAGE(rate(policy, uniform) == 1.0 / (kCapacity + 1), policy);
  }
}

TEST_CASE("competitive: each policy stays within its ratio") {
  for_random_traces(30, [](uint32_t k, const Pages& requests) {
    const double fewest = misses("belady", k, requests);
    for (uint32_t h = 1; h <= k; h += 2) {
      const double bound = k * misses("belady", h, requests) / (k - h + 1) + k;
      for (const std::string policy : {"lru", "fifo", "flush-when-full"}) {
        CHECK_MESSAGE(misses(policy, k, requests) <= bound, policy);
      }
    }
    // A mean of a few runs may exceed a tight bound by chance.
    const auto within = [&](const std::string& policy, double ratio) {
      return mean_misses(policy, k, requests) <= 1.05 * ratio * fewest + k;
    };
    CHECK(within("random", k));
    CHECK(within("hybrid", k));
    CHECK(within("random-marking", 2 * harmonic(k) - 1));
    CHECK(within("online-min", harmonic(k)));
    for (uint32_t depth = 1; depth + 2 <= k; depth += 2) {
      const auto seeing = [&](const char* view) {
        return misses(fmt::format("lookahead:depth={}:view={}", depth, view), k, requests);
      };
      CHECK(seeing("requests") <= k * fewest + k);
      CHECK(seeing("strong") <= (k - depth) * fewest + k);
      CHECK(seeing("natural") <= (k + depth) * fewest / (depth + 1) + k);
    }
  });
}

TEST_CASE("competitive: online-min follows its definition, and counts Belady's misses") {
  std::mt19937 random(1);
  for (const uint32_t capacity : {1, 2, 3, 7, 40, 150}) {
    CAPTURE(capacity);
    Pages requests;
    for (int part = 0; part < 4; ++part) {
      const Pages more = random_trace(random, capacity + 1 + random() % (2 * capacity), 800);
      requests.insert(requests.end(), more.begin(), more.end());
    }
    Cache cache("online-min", {.capacity = capacity});
    PlainLayers layers(capacity);
    // Pairs of a victim and a page that outranked it. They hold until either draws a new priority.
    std::set<std::pair<PageId, PageId>> outranked;
    size_t wrong = 0;
    for (const PageId page : requests) {
      const bool evicts = !cache.holds(page) && cache.host().resident() == capacity;
      const auto candidates = evicts ? layers.candidates(page, cache) : std::set<PageId>();
      if (!layers.knows(page) && capacity < 100) {
        std::erase_if(outranked,
                      [&](auto pair) { return pair.first == page || pair.second == page; });
      }
      cache.request(page);
      layers.request(page);
      wrong += evicts && !candidates.contains(cache.victims()[0]);
      for (const PageId other : capacity < 100 ? candidates : std::set<PageId>()) {
        wrong += other != cache.victims()[0] && outranked.contains({other, cache.victims()[0]});
        outranked.emplace(cache.victims()[0], other);
      }
    }
    CHECK(wrong == 0);
    CHECK(std::get<double>(cache.host().report().at(0).second) ==
          misses("belady", capacity, requests));
  }
}

TEST_CASE("competitive: lookahead follows its definition in each view") {
  for_random_traces(12, [](uint32_t capacity, const Pages& requests) {
    for (const std::string view : {"requests", "strong", "natural"}) {
      for (const size_t depth : {1, 3, 9}) {
        Cache cache(fmt::format("lookahead:depth={}:view={}", depth, view),
                    {.capacity = capacity, .future = std::span(requests).first(400)});
        Pages by_recency;
        size_t wrong = 0;
        for (auto rest = std::span(requests).first(400); !rest.empty(); rest = rest.subspan(1)) {
          if (cache.request(rest[0]) && !cache.victims().empty()) {
            wrong += cache.victims()[0] != plain_lookahead_victim(by_recency, rest, view, depth);
            std::erase(by_recency, cache.victims()[0]);
          }
          std::erase(by_recency, rest[0]);
          by_recency.push_back(rest[0]);
        }
        CHECK_MESSAGE(wrong == 0, view, " at a depth of ", depth);
      }
    }
  });
}

TEST_CASE("competitive: with costs and sizes, landlord stays within its ratio of the optimum") {
  constexpr uint32_t kObjects = 8;
  std::mt19937 random(1);
  for (int trial = 0; trial < 20; ++trial) {
    CAPTURE(trial);
    std::vector<uint64_t> sizes;
    std::vector<double> costs;
    while (sizes.size() < kObjects) {
      sizes.push_back(trial % 2 == 0 ? 1 : 1 + random() % 3);
      costs.push_back(1 << random() % 8);
    }
    const Pages requests = random_trace(random, kObjects, 400);
    const uint64_t k = 4 + random() % 4;
    const Cache::Setup setup{.capacity = k, .sizes = sizes, .costs = costs};
    for (const uint64_t h : {uint64_t{3}, k}) {
      const double optimum = least_cost(requests, {.capacity = h, .sizes = sizes, .costs = costs});
      for (const std::string policy : {"balance", "greedy-dual"}) {
        const double cost = Cache(policy, setup).request_all(requests).cost();
        CHECK(cost * static_cast<double>(k - h + 1) <= static_cast<double>(k) * optimum);
        CHECK((h < k || cost >= optimum));
      }
    }
    CHECK(victims("greedy-dual:cost=bit", setup, requests) == victims("lru", setup, requests));
  }
}

TEST_CASE("competitive: landlord keeps what is dear and small") {
  const Pages requests{0, 1, 2};
  const std::vector<double> costs{9, 1, 1};
  const std::vector<uint64_t> sizes{1, 2, 1};
  for (const std::string policy : {"balance", "greedy-dual"}) {
    CHECK(victims(policy, {.capacity = 2, .costs = costs}, requests)[2] == Pages{1});
    CHECK(victims(policy + ":cost=fault", {.capacity = 2, .costs = costs}, requests)[2] ==
          Pages{0});
    CHECK(victims(policy, {.capacity = 3, .sizes = sizes}, requests)[2] == Pages{1});
  }
}

TEST_CASE("competitive: in a shared cache a phase has few misses for each new page") {
  for_random_traces(40, [](uint32_t capacity, const Pages& requests) {
    for (const uint32_t processes : {1, 2, 4}) {
      std::vector<uint32_t> owners;
      for (PageId page = 0; page <= std::ranges::max(requests); ++page) {
        owners.push_back(page % processes);
      }
      const double fewest = misses("belady", capacity, requests);
      for (const std::string pick : {"random", "fixed"}) {
        Cache cache("shared-cache:pick=" + pick,
                    {.capacity = capacity, .future = requests, .owners = owners});
        std::set<PageId> previous;
        std::set<PageId> marked;
        int64_t allowance = 0;
        int64_t least_allowance = 0;
        for (const PageId page : requests) {
          if (!marked.contains(page) && marked.size() == capacity) {
            previous = std::exchange(marked, {});
            least_allowance = std::min(least_allowance, std::exchange(allowance, 0));
          }
          allowance += marked.insert(page).second && !previous.contains(page) ? processes + 1 : 0;
          allowance -= cache.request(page) ? 1 : 0;
        }
        CHECK(least_allowance == 0);
        const double ratio = 2 + 2 * (pick == "fixed" ? processes : harmonic(processes - 1));
        CHECK(static_cast<double>(cache.misses()) <= ratio * fewest + capacity);
      }
    }
  });
}

TEST_CASE("competitive: a process pays for its own bad advice") {
  // Pages 0 and 1 are one process's, and 2 to 4 another's. The first claims to need 1 before 0.
  const std::vector<uint32_t> owners{0, 0, 1, 1, 1};
  const Pages claimed{0, 1, 2, 3, 4, 1, 0};
  int evictions_of_zero = 0;
  for (uint64_t seed = 0; seed < 20; ++seed) {
    Cache cache("shared-cache", {.capacity = 4, .seed = seed, .future = claimed, .owners = owners});
    if (!cache.request_all(Pages{0, 1, 2, 3, 4}).holds(0)) {
      ++evictions_of_zero;
      CHECK(cache.request_all(Pages{0}).victims() == Pages{1});
    }
  }
  CHECK((evictions_of_zero > 0 && evictions_of_zero < 20));
}

TEST_CASE("policies: once full, every policy but flush-when-full evicts one page a miss") {
  std::mt19937 random(1);
  const Pages requests = random_trace(random, 7, 600);
  const chain::Chain uniform{7, std::vector<double>(49, 1.0 / 7)};
  for (const PolicyHandle& policy : builtin_policies()) {
    const std::string name = policy->name;
    CAPTURE(name);
    const bool needs_chain = (policy->flags & MPAGER_NEEDS_CHAIN) != 0;
    for (const uint64_t capacity :
         needs_chain ? std::vector<uint64_t>{6} : std::vector<uint64_t>{1, 2, 5}) {
      Cache cache(
          name,
          {.capacity = capacity, .chain = needs_chain ? &uniform : nullptr, .future = requests});
      uint64_t evictions = 0;
      for (const PageId page : requests) {
        cache.request(page);
        evictions += cache.victims().size();
      }
      CHECK(static_cast<double>(cache.misses()) >= misses("belady", capacity, requests));
      if (name != "flush-when-full") {
        CHECK(cache.host().resident() == capacity);
        CHECK(evictions == cache.misses() - capacity);
      }
    }
  }
}
