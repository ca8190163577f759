// The congestion control laws that `tcp.congestion` chooses from. docs/window-laws.md says how to
// add one.
#pragma once

#include "congestion/bbr/bbr.h"
#include "congestion/controller.h"
#include "congestion/cubic.h"
#include "congestion/dctcp.h"
#include "congestion/new_reno.h"

namespace ackclock::congestion {

using Controller = BasicController<NewReno, Cubic, Bbr, Dctcp>;

static_assert(sizeof(Controller) == 64, "the congestion state fills one cache line");

}  // namespace ackclock::congestion
