// Packs and seals pages, and writes them to the servers.
//
// Every fault needs room that a write has made. So pages do not wait for a node that is slow, full
// or down: they go on a later shelf, which another node has.
#include <algorithm>
#include <list>

#include "userspace/store/cluster/client.hpp"
#include "userspace/store/remote/depot.hpp"

namespace mpager {
namespace {

using namespace std::chrono_literals;

constexpr ClientTime kStuckWrite = 100ms;
constexpr uint32_t kShelvesSearched = 32;
// A batch must never come back to a shelf where it has been discarded.
constexpr uint32_t kMostDetours = RunKeys::kShelves / kShelvesSearched - 2;
// The writer may have new pages by then, for other nodes.
constexpr Client::Limit kLongestWaitForWrite = 2ms;

class RemotePuts final : public Channel {
 public:
  explicit RemotePuts(Depot& depot) : depot_(depot), cipher_(*depot.key), client_(depot.cluster) {}

  void put(const PageIo& page, Completions& done) override;
  void get(const PageIo& /*page*/, Completions& /*done*/) override { std::terminate(); }
  void advance(Wait wait, Completions& done) override;
  bool is_idle() const override { return under_way_ == 0; }
  int completion_fd() const override { return client_.fd(); }

 private:
  struct Parcel {
    Shelf usual_shelf() const { return RunKeys::usual_shelf(nonce.slot); }

    PageIo page;
    Nonce nonce;
    std::string sealed;
  };
  struct Batch {
    std::vector<Parcel> parcels;
    Shelf shelf = 0;
    uint32_t detours = 0;
    RequestPtr request;
  };

  void send_parcels();
  void send(Batch& batch, Shelf shelf);
  std::optional<Shelf> prompt_shelf(uint32_t first) const;
  bool try_detour(Batch& batch);
  void discard(const Batch& batch);
  void finish(const Batch& batch, Completions& done);

  Depot& depot_;
  PageCipher cipher_;
  Packer packer_{true};
  CompressedPage packed_;
  Client client_;
  std::vector<Parcel> unsent_;
  std::list<Batch> batches_;
  size_t under_way_ = 0;
  bool is_failing_ = false;  // then later writes do not wait as long again
};

void RemotePuts::put(const PageIo& page, Completions& done) {
  const uint32_t slot = index_of(page.slot);
  depot_.whereabouts.grow_to(slot + 1);
  if (depot_.whereabouts[slot].is_held != 0) {
    done.entries.push_back({page});
    return;
  }
  while (under_way_ >= depot_.most_puts) {
    advance(Wait::kForOne, done);
  }
  packer_.pack(page.contents, Depot::kCodec, packed_);
  Parcel parcel{page, depot_.seals.take_nonce(slot), std::string(packed_.bytes, '\0')};
  depot_.seals[slot].tag = cipher_.seal(parcel.nonce, {packed_.buffer.data(), packed_.bytes},
                                        reinterpret_cast<std::byte*>(parcel.sealed.data()));
  unsent_.push_back(std::move(parcel));
  ++under_way_;
}

void RemotePuts::advance(Wait wait, Completions& done) {
  send_parcels();
  client_.advance(wait == Wait::kForOne && !is_idle() ? kLongestWaitForWrite : 0ms);
  std::erase_if(batches_, [&](Batch& batch) {
    const Request& request = *batch.request;
    const bool is_stuck = (request.setback && request.tries > 1 && !request.redirect) ||
                          client_.now() - request.submitted > kStuckWrite;
    if ((is_stuck && !request.has_succeeded() && try_detour(batch)) || !request.is_over) {
      return false;
    }
    finish(batch, done);
    return true;
  });
}

void RemotePuts::send_parcels() {
  if (unsent_.empty()) {
    return;
  }
  client_.advance(0ms);  // a node is not slow just because its replies are unread
  std::ranges::sort(unsent_, {}, &Parcel::usual_shelf);
  for (auto first = unsent_.begin(); first != unsent_.end();) {
    const Shelf shelf = first->usual_shelf();
    const auto end =
        std::ranges::upper_bound(first, unsent_.end(), shelf, {}, &Parcel::usual_shelf);
    batches_.push_back({{std::make_move_iterator(first), std::make_move_iterator(end)}});
    send(batches_.back(), prompt_shelf(shelf).value_or(shelf));
    first = end;
  }
  unsent_.clear();
}

void RemotePuts::send(Batch& batch, Shelf shelf) {
  Request::Words words{"HSET"};
  for (const Parcel& parcel : batch.parcels) {
    words.insert(words.end(), {RunKeys::field_of(parcel.nonce), parcel.sealed});
  }
  batch.shelf = shelf;
  batch.request = depot_.keys.request(shelf, std::move(words), &Reply::integer);
  batch.request->must_last = true;
  batch.request->is_patient = !is_failing_;
  client_.submit(batch.request);
}

std::optional<Shelf> RemotePuts::prompt_shelf(uint32_t first) const {
  const uint32_t searched = client_.topology().primaries.size() > 1 ? kShelvesSearched : 0;
  for (uint32_t step = 0; step < searched; ++step) {
    const auto shelf = static_cast<Shelf>((first + step) % RunKeys::kShelves);
    const Link* link = client_.link_for(depot_.keys.hash_slot(shelf));
    if (link == nullptr || link->is_prompt()) {
      return shelf;
    }
  }
  return std::nullopt;
}

bool RemotePuts::try_detour(Batch& batch) {
  const std::optional<Shelf> shelf =
      batch.detours < kMostDetours ? prompt_shelf(batch.shelf + 1) : std::nullopt;
  if (shelf) {
    const RequestPtr abandoned = batch.request;
    abandoned->is_over = true;
    discard(batch);
    ++batch.detours;
    send(batch, *shelf);
    batch.request->set_back_since = abandoned->set_back_since;  // or it would never give up
  }
  return shelf.has_value();
}

void RemotePuts::discard(const Batch& batch) {
  for (const Parcel& parcel : batch.parcels) {
    depot_.discard(batch.shelf, parcel.nonce);
  }
}

void RemotePuts::finish(const Batch& batch, Completions& done) {
  is_failing_ = !batch.request->has_succeeded();
  const int error =
      is_failing_ ? depot_.note_failure(Direction::kWrite, *batch.request->setback) : 0;
  for (const Parcel& parcel : batch.parcels) {
    depot_.whereabouts[parcel.nonce.slot] = {batch.shelf, !is_failing_};
    done.entries.push_back({parcel.page, error});
  }
  if (is_failing_) {
    discard(batch);
  }
  under_way_ -= batch.parcels.size();
  ++done.traffic.writes;
  done.traffic.pages_written += is_failing_ ? 0 : batch.parcels.size();
}

}  // namespace

std::unique_ptr<Channel> open_remote_puts(Depot& depot) {
  return std::make_unique<RemotePuts>(depot);
}

}  // namespace mpager
