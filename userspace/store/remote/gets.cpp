// Reads pages from the servers. All that are asked for together go out together, with one command
// for each shelf.
#include <algorithm>
#include <list>

#include "userspace/store/cluster/client.hpp"
#include "userspace/store/compressed/codec.hpp"
#include "userspace/store/remote/depot.hpp"

namespace mpager {
namespace {

// What the protocol adds to a value.
constexpr size_t kFramingBytes = 16;

class RemoteGets final : public Channel {
 public:
  explicit RemoteGets(Depot& depot) : depot_(depot), cipher_(*depot.key), client_(depot.cluster) {}

  void put(const PageIo& /*page*/, Completions& /*done*/) override { std::terminate(); }
  void get(const PageIo& page, Completions& /*done*/) override { unsent_.push_back(page); }
  void advance(Wait wait, Completions& done) override;
  bool is_idle() const override { return unsent_.empty() && errands_.empty() && !client_.is_due(); }
  int completion_fd() const override { return client_.fd(); }

 private:
  struct Errand {
    std::vector<PageIo> pages;  // one that has arrived has no contents here any more
    RequestPtr request;
  };

  Shelf shelf_of(const PageIo& page) const { return depot_.whereabouts[index_of(page.slot)].shelf; }
  void send(Completions& done);
  void start_errand(std::span<const PageIo> pages);
  void take_values(Errand& errand, const Reply& values);
  bool unseal(const PageIo& page, std::string_view value);

  Depot& depot_;
  PageCipher cipher_;
  Packer packer_{false};
  CompressedPage packed_;
  Client client_;
  std::vector<PageIo> unsent_;
  std::list<Errand> errands_;
  std::vector<Completions::Entry> ended_;
};

void RemoteGets::advance(Wait wait, Completions& done) {
  send(done);
  do {
    client_.advance(Client::Limit(wait == Wait::kForOne && !errands_.empty() ? 10 : 0));
    std::erase_if(errands_, [this](const Errand& errand) {
      const Request& request = *errand.request;
      if (request.is_over && request.setback) {
        const int error = depot_.note_failure(Direction::kRead, *request.setback);
        for (const PageIo& page : errand.pages) {
          if (page.contents != nullptr) {
            ended_.push_back({page, error});
          }
        }
      }
      return request.is_over;
    });
  } while (wait == Wait::kForOne && ended_.empty() && !errands_.empty());
  done.entries.insert(done.entries.end(), ended_.begin(), ended_.end());
  ended_.clear();
}

// A server answers in order, so pages that a thread waits for go first, and in commands of their
// own.
void RemoteGets::send(Completions& done) {
  const auto group_of = [this](const PageIo& page) {
    return std::pair(!page.is_urgent, shelf_of(page));
  };
  std::ranges::sort(unsent_, {}, group_of);
  for (size_t first = 0, end = 1; first < unsent_.size(); first = end++) {
    while (end < unsent_.size() && group_of(unsent_[end]) == group_of(unsent_[first])) {
      ++end;
    }
    start_errand(std::span(unsent_).subspan(first, end - first));
    ++done.traffic.reads;
  }
  unsent_.clear();
}

void RemoteGets::start_errand(std::span<const PageIo> pages) {
  Errand& errand = errands_.emplace_back(Errand{{pages.begin(), pages.end()}});
  std::vector<Nonce> nonces(pages.size());
  Request::Words words{"HMGET"};
  for (size_t index = 0; index < pages.size(); ++index) {
    nonces[index] = depot_.seals.last_nonce(index_of(pages[index].slot));
    words.push_back(RunKeys::field_of(nonces[index]));
  }
  errand.request =
      depot_.keys.request(shelf_of(pages[0]), std::move(words),
                          [this, &errand](const Reply& values) { take_values(errand, values); });
  errand.request->most_reply_bytes += pages.size() * (kPageBytes + kFramingBytes);
  client_.submit(errand.request);
}

void RemoteGets::take_values(Errand& errand, const Reply& values) {
  if (values.size() != errand.pages.size()) {
    throw Setback::wrong_reply();
  }
  std::optional<Setback> setback;
  for (size_t index = 0; index < errand.pages.size(); ++index) {
    PageIo& page = errand.pages[index];
    if (page.contents == nullptr) {
      continue;
    }
    if (values[index].is_nil()) {
      setback.emplace(Setback::kRefusal, ENODATA,
                      "has lost a page; it may have been restarted or flushed");
    } else if (!unseal(page, values[index].text())) {
      setback.emplace(Setback::kRefusal, EBADMSG,
                      "returned a damaged page, or not the one that was put there");
    } else {
      ended_.push_back({page});
      page.contents = nullptr;
    }
  }
  if (setback) {
    throw Setback(*setback);
  }
}

bool RemoteGets::unseal(const PageIo& page, std::string_view value) {
  const uint32_t slot = index_of(page.slot);
  const bool is_packed = value.size() < kPageBytes;
  packed_.codec = Depot::kCodec;
  packed_.bytes = value.size();
  return value.size() <= kPageBytes &&
         cipher_.open(depot_.seals.last_nonce(slot), depot_.seals[slot].tag,
                      std::as_bytes(std::span(value)),
                      is_packed ? packed_.buffer.data() : page.contents) &&
         (!is_packed || packer_.unpack(packed_, page.contents));
}

}  // namespace

std::unique_ptr<Channel> open_remote_gets(Depot& depot) {
  return std::make_unique<RemoteGets>(depot);
}

}  // namespace mpager
