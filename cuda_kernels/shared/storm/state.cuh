// What each candidate has of its own. Each node and link has a row of cells, and a cell holds one number for each
// candidate of a pack. So a CPU reads a cell as one vector, and a warp reads it in one go.
#pragma once
#include "shared/storm/network.cuh"

constexpr int PACK = ON_GPU ? 32 : LANES;

// Cells that are used together lie together. Those that a storm does not change are marked as given.
enum NodeCell {
  DEPTH,      // m
  UNSETTLED,  // 1 where the last round moved its depth by more than the tolerance
  LOAD,       // m³/s from outside
  NET_FLOW,   // m³/s into it
  OVERFLOW,   // m³/s
  OLD_DEPTH,  // at the start of the step
  OLD_NET_FLOW,
  OPEN_SURFACE,     // m², when it was last not surcharged
  TANK_SURFACE,     // given: m² that the candidate adds
  SURCHARGE_DEPTH,  // given: m above which it has no free surface
  CROWN,            // given: m, of its highest link
  PER_CROWN,        // given: 1/m
  PEAK_DEPTH,       // m
  FLOOD_VOLUME,     // m³
  POND_SURFACE,     // given: m²; 0 where water that spills is lost
  POND,             // m³ above its rim
  OLD_POND,
  STAGE,         // m of water outside an outfall
  PEAK_OUTFLOW,  // m³/s, of an outfall
  SPARE,         // so that every node starts on a cache line
  NODE_CELLS
};

// The sizes are those of all barrels together.
enum LinkCell {
  FLOW,           // m³/s
  RESPONSE,       // m²/s: how the flow changes with the head at either end
  START_SURFACE,  // m² of water surface that count for its start node
  END_SURFACE,
  OLD_FLOW,
  PER_AREA,     // 1/m², at mid-length
  PUSH,         // m³/s that it gains in a second, for each metre of head
  DRAG,         // 1/m: the share of its flow that it loses in a second, for each m/s
  SWELLING,     // m²: the local inertia, for each m/s
  SPREADING,    // m: the convective inertia in a second, for each (m/s)²
  NORMAL_FLOW,  // m³/s; 0 where it is dry
  NORMAL_FROM,  // the square of the flow from which that is its limit
  SEEN_START,   // m of water at its start when those terms were found, up to VARYING_DEPTH
  SEEN_END,
  VARYING_DEPTH,  // given: m; deeper water does not change its geometry
  PER_HEIGHT,     // given: 1/m
  FULL_AREA,      // given: m²
  FULL_WIDTH,     // given: m, the greatest
  FULL_FLOW,      // given: m³/s at normal depth
  FRICTION,       // given: g n² / R^(4/3) in 1/m, when it is full
  LENGTH,         // given: m, as the engine lengthens it
  PER_LENGTH,     // given: 1/m
  MID_AREA,       // m² of the flow at mid-length
  OLD_MID_AREA,
  MEAN_AREA,  // m², of both ends
  FROUDE,
  PEAK_FLOW,    // m³/s either way
  HEIGHT,       // given: m
  START_BRINK,  // m of water at an end that it leaves freely; else 0
  END_BRINK,
  RUNNING,    // 1 where a pump is on
  LAST_AREA,  // its MEAN_AREA after the last step
  LINK_CELLS
};

// Of the candidate as a whole. Its clock is in two parts, since one float could not count the steps of a long storm.
enum RunCell {
  SAMPLE,       // the last that has passed
  PAST_SAMPLE,  // s
  NEXT_STEP,    // s
  VOLUME_IN,    // m³
  VOLUME_KEPT,  // m³ that came in, and have neither left nor been lost by flooding
  LAST_RISE,    // s; when a node last flooded, or stood higher than ever
  RUN_CELLS
};

// Stands for a mask that holds in every lane, and costs nothing.
struct Everywhere {};

struct Cells {
  float* first;

  MEMBER Real& operator[](int cell) const { return *(Real*)(first + cell * PACK); }

  // A candidate that needs no further round keeps its values, so that none depends on the others of its pack.
  MEMBER void set(int cell, Real value, Mask where) const { (*this)[cell] = where ? value : (*this)[cell]; }
  MEMBER void set(int cell, Real value, Everywhere) const { (*this)[cell] = value; }
};

// One candidate on a GPU, and a pack on a CPU.
struct State {
  float* nodes;
  float* links;
  Cells run;

  MEMBER Cells node(int place) const { return {nodes + (Index)place * (NODE_CELLS * PACK)}; }
  MEMBER Cells link(int place) const { return {links + (Index)place * (LINK_CELLS * PACK)}; }
};

// Every link takes part in the first two rounds of a step. After those it is left alone once both its nodes have
// settled.
constexpr int FULL_ROUNDS = 2;

// One round of the iteration within a step.
struct Round {
  Real step;  // s
  Real per_step;
  Mask live;
  int number;  // from 0

  MEMBER Mask moves(const Cells& start, const Cells& end) const {
    return live & (start[UNSETTLED] + end[UNSETTLED] > 0.0f);
  }
};

INLINE Real at_least(Real x, float least) { return greater(x, splat(least)); }
INLINE Real at_most(Real x, float most) { return lesser(x, splat(most)); }
INLINE Mask all_if(int holds) { return splat_int(holds) > 0; }

// After the first round a flow goes only part of the way, and passes through next to nothing before it turns.
INLINE Real relaxed(Real flow, Real last, const Round& round) {
  if (round.number == 0) {
    return flow;
  }
  const Real mean = last + RELAXATION * (flow - last);
  const Real turning = mean > 0.0f ? splat(TURNING_FLOW) : splat(-TURNING_FLOW);
  return mean * last < 0.0f ? turning : mean;
}
