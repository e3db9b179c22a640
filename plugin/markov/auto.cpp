// Follows whichever of a few rules has lately missed least in miniature; see docs/markov.md.
#include <optional>

#include "plugin/markov/auto/leaderboard.hpp"
#include "plugin/markov/auto/shadows.hpp"
#include "plugin/markov/gap_chain/policy.hpp"

namespace mpager::gap_chain {
namespace {

class Auto : public GapPolicy {
 public:
  explicit Auto(mpager_host& host) : GapPolicy(host), shadows_(std::in_place, host, model()) {}

  void admit(const plugin::Request& request) {
    model().admit(request.page(), request.flags());
    shadow(request);
  }

  void access(const plugin::Request& request) {
    model().access(request.page(), request.flags());
    shadow(request);
  }

  void park(Page page) {
    model().park(page);
    if (is_sampled(page)) {
      shadows_->update(page, true);
    }
  }

  uint32_t evict(const mpager_eviction& ask, std::span<Page> victims) {
    return model().evict_ranked(victims.first(ask.wanted), [this](std::span<Candidate> candidates) {
      leader().rank(model(), candidates);
    });
  }

  void remove(Page page) {
    model().remove(page);
    if (is_sampled(page)) {
      shadows_->remove(page);
    }
  }

  void resize() {
    model().resize();
    if (Shadows::sample_for(host()) == shadows_->sample()) {
      shadows_->resize();
    } else {
      shadows_.emplace(host(), model());
    }
  }

  void report() {
    host().report_text(&host(), "leader", leader().name);
    host().report_number(&host(), "leader_changes", static_cast<double>(leaderboard_.changes()));
  }

 private:
  const Rule& leader() const { return kRules[leaderboard_.leader()]; }
  bool is_sampled(Page page) const { return shadows_->sample().contains(page); }

  void shadow(const plugin::Request& request) {
    if ((request.flags() & MPAGER_REQUEST_PREFETCHED) != 0 || !is_sampled(request.page())) {
      return;
    }
    const bool demanded = request.flags() == 0;
    if (demanded) {
      leaderboard_.note(shadows_->missing(request.page()), shadows_->capacity());
    }
    if (leaderboard_.leader() != kOpening) {
      shadows_->drop_opening();
    }
    shadows_->update(request.page(), demanded);
  }

  std::optional<Shadows> shadows_;
  Leaderboard leaderboard_;
};

constexpr mpager_policy kAuto = plugin::make_policy<Auto>(
    {.name = "auto",
     .summary = "Tries markov and its rivals on a sample of the pages, and follows the best"});
MPAGER_POLICY(kAuto);

}  // namespace
}  // namespace mpager::gap_chain
