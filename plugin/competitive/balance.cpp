// Balance is Landlord when a hit renews nothing. With equal costs and sizes it is FIFO.
#include "plugin/competitive/landlord.hpp"

namespace mpager::plugin {
namespace {

constexpr mpager_policy kBalance = make_policy<Landlord>(
    {.name = "balance",
     .summary = "FIFO for pages with costs and sizes: a page stays until it has used up its cost",
     .params = kLandlordParams});
MPAGER_POLICY(kBalance);

}  // namespace
}  // namespace mpager::plugin
