// GreedyDual, and with sizes GreedyDual-Size, is Landlord when a hit renews the whole credit. With
// equal costs and sizes it is LRU.
#include "plugin/competitive/landlord.hpp"

namespace mpager::plugin {
namespace {

struct GreedyDual : Landlord {
  using Landlord::Landlord;

  void access(const Request& request) { renew(request); }
};

constexpr mpager_policy kGreedyDual = make_policy<GreedyDual>(
    {.name = "greedy-dual",
     .summary = "LRU for pages with costs and sizes: cheap and large pages go sooner",
     .params = kLandlordParams});
MPAGER_POLICY(kGreedyDual);

}  // namespace
}  // namespace mpager::plugin
