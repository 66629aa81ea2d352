// Anneals one layout of a large or hilly network. One call is one chain on one thread.
// Each pipe is sized on its own, with a price on the depth that it hands on, so that a move costs microseconds.
// A move lays pipes again only from where it changed something down to where nothing changes any more.
#include "host/greedy_sizing.hpp"

struct Batch {
  Network network;
  const double* depth_prices;  // see GreedySizing
  unsigned long long seed;
  long long moves;
  double hot;  // temperatures at its start and end, in money
  double cold;
  double fine;  // for each pipe that cannot be laid
  // These go on from batch to batch.
  int* layout;  // each node's link and then each link's flag
  int* habits;
  float* rises;  // what each plain move last added to the cost
};

constexpr double HABIT_SHARE = 0.1;  // of the moves
constexpr double TURN_SHARE = 0.15;
constexpr double TRUNK_SHARE = 0.3;  // moves made downstream of a random node, where more is at stake
// A move that was far too dear a moment ago most likely still is, so it is only sized again now and then.
constexpr double REMEMBERED_RISE = 0.6;
constexpr double SECOND_LOOK = 0.05;

// Returns the cost of the layout that it ends on.
EXPORT double anneal(const Batch* batch) {
  const Network net = batch->network;
  Random random{batch->seed};
  LayoutMoves moves(net, batch->layout);
  GreedySizing sizing(net, moves, batch->depth_prices, batch->habits, batch->fine);
  const double cooling = power(batch->cold / batch->hot, 1.0 / greater(batch->moves, 1LL));
  double temperature = batch->hot;
  for (long long move = 0; move < batch->moves; ++move, temperature *= cooling) {
    const double acceptable = -temperature * logarithm(1 - random.uniform());
    int node = random.below(net.node_count);
    if (random.uniform() < TRUNK_SHARE) {
      node = moves.somewhere_below(node, random);
    }
    const double kind = random.uniform();
    const Move wanted = kind < HABIT_SHARE                ? Move{}
                        : kind < HABIT_SHARE + TURN_SHARE ? moves.pick_turn(node, random)
                                                          : moves.pick_drain(node, random);
    float* last_rise = wanted.name < 0 ? nullptr : batch->rises + wanted.name;
    if (last_rise && REMEMBERED_RISE * *last_rise > acceptable && random.uniform() > SECOND_LOOK) {
      continue;
    }
    const bool made = kind < HABIT_SHARE ? moves.change(batch->habits, node, random.below(HABITS)) : moves.make(wanted);
    if (!made) {
      moves.undo();
      continue;
    }
    const double rise = sizing.lay_again();
    if (last_rise) {
      *last_rise = rise <= acceptable ? 0 : (float)rise;
    }
    if (rise <= acceptable) {
      moves.keep();
      sizing.keep();
    } else {
      moves.undo();
      sizing.undo();
    }
  }
  return sizing.total();
}
