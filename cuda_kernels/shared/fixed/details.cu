// Kernel: the size, levels, hydraulics and price of each pipe of each candidate.
// It maps to threads as `evaluate` does, and takes the same walk, with a witness that writes down what is laid.
#include "shared/fixed/candidates.cuh"
#include "shared/physics/normal_flow.cuh"
#include "shared/team.cuh"

// What scoring need not know of a row. For a station, `pipe` is its rising main.
struct RowFacts {
  double ground_up;       // m
  double ground_down;     // m
  int pipe;               // its place in the pipe table, or -1
  float flow;             // m³/s
  float roughness[SPAN];  // for each size; see LoadedPipe
  float unit_strain[SPAN];
};

// A rising main of one size. It runs full.
struct MainFacts {
  double invert_up;    // m
  double invert_down;  // m
  int pipe;
  float diameter;  // m
  float slope;
  float velocity;  // m/s
  float cost;
};

// Each is [pipe][candidate].
struct PipeColumns {
  float* diameter;
  double* invert_up;
  double* invert_down;
  float* slope;
  float* velocity;
  float* fill;
  float* cost;
};

struct DetailsArguments {
  Tables tables;
  const Visit* visits;
  int visit_count;
  int width;           // candidates
  int slice;           // candidates of a group; a multiple of the tile
  const float* genes;  // [gene][candidate]
  const RowFacts* rows;
  const MainFacts* mains;        // one for each of `tables.mains`
  const MainFacts* unfed_mains;  // no sewer reaches their stations, so they are the same in every candidate
  int unfed_count;
  int pipe_count;
  float built_share;  // of a price over the whole life
  PartFullPipe shape;
  PipeColumns columns;
};

struct Clerk {
  const DetailsArguments& given;
  const Candidates& candidates;

  MEMBER Index place(int pipe, int v) const { return (Index)pipe * given.width + candidates.place(v); }

  MEMBER void pipe_laid(int row_number, Int size, Real start, Real end, int v) const {
    const Row& row = given.tables.rows[row_number];
    const RowFacts& facts = given.rows[row_number];
    const RowPrices prices = {row, given.tables.by_size[row_number], size};
    const Real diameter = lookup(prices.by_size.diameter, SPAN, size);
    const Real slope = (end - start + row.ground_fall) / row.length;
    const Real roughness = lookup(facts.roughness, SPAN, size);
    const LoadedPipe loaded = {facts.flow, diameter, roughness, lookup(facts.unit_strain, SPAN, size)};
    const NormalFlow flow = normal_flow(given.shape, loaded, slope);
    const Index at = place(facts.pipe, v);
    store(given.columns.diameter + at, diameter);
    store(given.columns.invert_up + at, facts.ground_up - widen(start));
    store(given.columns.invert_down + at, facts.ground_down - widen(end));
    store(given.columns.slope + at, slope);
    store(given.columns.velocity + at, flow.velocity);
    store(given.columns.fill + at, flow.fill);
    store(given.columns.cost + at, trench_cost(prices, start, end, splat(row.mean_bulge)) * given.built_share);
  }

  MEMBER void main_chosen(Int choice, int v) const {
    for (int lane = 0; lane < LANES; ++lane) {
      write(given.mains[in_lane(choice, lane)], 1, v, lane);
    }
  }

  MEMBER void write(const MainFacts& pipe, float fill, int v, int lane) const {
    const Index at = place(pipe.pipe, v) + lane;
    given.columns.diameter[at] = pipe.diameter;
    given.columns.invert_up[at] = pipe.invert_up;
    given.columns.invert_down[at] = pipe.invert_down;
    given.columns.slope[at] = pipe.slope;
    given.columns.velocity[at] = pipe.velocity;
    given.columns.fill[at] = fill;
    given.columns.cost[at] = pipe.cost;
  }

  // Adds what the walk does not pass, and blanks a candidate that has no score.
  MEMBER void finish(const Walk& walk, int v) const {
    const float none = infinity() * 0;
    for (int lane = 0; lane < LANES; ++lane) {
      for (int main = 0; main < given.unfed_count; ++main) {
        write(given.unfed_mains[main], 1, v, lane);
      }
      const bool spoilt = in_lane(walk.violation[v], lane) == infinity();
      for (int pipe = 0; spoilt && pipe < given.pipe_count; ++pipe) {
        write({none, none, pipe, none, none, none, none}, none, v, lane);
      }
    }
  }
};

INLINE void details(const Team& team, const Launch&, const DetailsArguments& given) {
  const int first = team.group * given.slice;
  for (const int tile : team.share(lesser(given.slice, given.width - first), TILE * LANES)) {
    const Candidates candidates = {given.genes, given.width, first + tile};
    const Clerk clerk = {given, candidates};
    Walk walk;
    walk.begin(given.width - candidates.first, given.tables.fixed_cost);
    for (int at = 0; at < given.visit_count; ++at) {
      walk.take(given.tables, given.visits[at], candidates, clerk);
    }
    walk.flush();
    for (int v = 0; v < walk.count(); ++v) {
      clerk.finish(walk, v);
    }
  }
}

KERNEL(details, DetailsArguments)
