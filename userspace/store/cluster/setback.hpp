#pragma once

#include "common/base/error.hpp"

namespace mpager {

// Why a try at a request has failed. The text goes on from "the server at ADDRESS", until a link
// has put that in front.
class Setback : public SystemError {
 public:
  enum Kind : uint8_t {
    kOutage,   // such as a failover, which takes its time
    kRefusal,  // or a wrong reply; a server that is briefly out of date can give either
  };

  Setback(Kind its_kind, int code, const std::string& text)
      : SystemError(text, code), kind(its_kind) {}

  static Setback wrong_reply() { return {kRefusal, EPROTO, "sent a reply that makes no sense"}; }

  Kind kind;
};

}  // namespace mpager
