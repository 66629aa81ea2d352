// Lays out and prices candidates in one pass downstream. Levels are depths below ground.
// gpusewer/evaluate/reference.py is the same pass in NumPy; gpusewer/evaluate/plan.py builds the tables.
// Generated before this file: ENCODING, SIZES, WIDTH, ROW, SLOTS, the feature flags, the columns and the prices.

enum { DIAMETERS, SLOPES, DEPTHS };

// On a CPU several vectors take each step together, so that a pipe's tables are read once for all of them.
#ifdef __CUDACC__
#define TILE 1
#else
#define TILE (SLOTS <= 64 ? 256 / LANES : 1)
#endif
#define FLUSH_EVERY 32  // steps between moves of the float32 sum into the float64 total
#define FAR 1e30f
#define TABLE(name) lookup(row + name * WIDTH, SIZES, size)

struct Step { int kind, gene, end_gene, pump_gene, slot, feeders, smallest, largest; };
struct End { Real depth, level; Int size; };  // `level` is the depth that the junction rule looks at
struct Laid { Real up, down, height, excess; Int size; Mask pumped; };

// The smallest size whose window holds `wanted`, else the one whose window is nearest.
INLINE Int fitting_size(const Step& at, const float* row, Real wanted, Int least) {
  Int size = least;
  Real nearest = splat(FAR);
  for (int k = at.smallest; k <= at.largest; ++k) {
    if (row[BOTTOM_UP * WIDTH + k] < row[TOP_UP * WIDTH + k]) continue;
    const Real miss = greater(greater(row[WINDOW_LOW * WIDTH + k] - wanted, wanted - row[WINDOW_HIGH * WIDTH + k]), splat(0));
    const Real eligible = least <= k ? miss : splat(FAR);
    size = eligible < nearest ? splat_int(k) : size;
    nearest = lesser(eligible, nearest);
  }
  return size;
}

INLINE Laid lay(const Step& at, const float* row, const float* by_size, const float* genes, Index stride, End above,
                float max_lift) {
  const bool may_pump = PUMPS && at.pump_gene >= 0;
  const Real gene = ENCODING == DEPTHS && at.gene < 0 ? splat(row[LEAST_COVER]) : load(genes + at.gene * stride);
  const Real trigger = may_pump ? load(genes + at.pump_gene * stride) : splat(FAR);
  Real poison = may_pump ? gene * 0.0f + trigger * 0.0f : gene * 0.0f;  // NaN where a gene is not finite
  const Int least = greater(above.size, splat_int(at.smallest));

#if ENCODING == 0
  const Int size = greater(truncate(clamp(gene, splat(0), splat(at.largest))), least);
  const Real free_start = TABLE(TOP_UP);
#elif ENCODING == 1
  const Int size = fitting_size(at, row, gene, least);
  const Real rise = clamp(gene * row[LENGTH] - row[GROUND_FALL], TABLE(RISE_MIN), TABLE(RISE_MAX));
  const Real free_start = greater(TABLE(TOP_UP), lesser(TABLE(TOP_DOWN) - rise, TABLE(BOTTOM_UP)));
#else
  const Real end_cover = load(genes + at.end_gene * stride);
  poison += end_cover * 0.0f;
  const Mask wish = gene - row[LEAST_COVER] > trigger;
  const Real cover = wish ? splat(row[LEAST_COVER]) : gene;
  const Int size = fitting_size(at, row, (end_cover + row[GROUND_FALL]) - cover, least);
  const Real wanted_end = lesser(end_cover + lookup(by_size, SIZES, size), TABLE(BOTTOM_DOWN));
  const Real wanted_start = greater(cover + lookup(by_size, SIZES, size), wanted_end - TABLE(RISE_MAX));
  const Real free_start = greater(TABLE(TOP_UP), lesser(wanted_start, TABLE(BOTTOM_UP)));
#endif

  const Real junction = CROWN ? above.level + lookup(by_size, SIZES, size) : above.depth;
  Laid laid = {greater(free_start, junction), Real{}, Real{}, Real{}, size, Mask{}};
  if (may_pump) {
#if ENCODING != 2
    const Mask wish = junction - free_start > trigger;
#endif
    const Real lifted = greater(free_start, above.depth - max_lift);
    laid.height = greater(above.depth - lifted, splat(0));
    const Mask worthwhile = MIN_LIFT > 0 ? wish & (laid.height >= MIN_LIFT) : wish;
    laid.pumped = (junction - lifted > LEAST_LIFT) & (worthwhile | (junction - TABLE(BOTTOM_UP) > SLACK));
    laid.up = laid.pumped ? lifted : laid.up;
  }
  laid.down = greater(TABLE(TOP_DOWN), laid.up + TABLE(RISE_MIN));
#if ENCODING == 1
  laid.down = greater(laid.down, lesser(laid.up + rise, TABLE(BOTTOM_DOWN)));
#elif ENCODING == 2
  laid.down = greater(laid.down, lesser(laid.up + TABLE(RISE_MAX), wanted_end));
#endif
  const Real too_deep = laid.up - TABLE(BOTTOM_UP);
  laid.excess = too_deep > SLACK ? too_deep + poison : poison;
  return laid;
}

// The pump and the cheapest rising main whose head is within the limit, for a sump this deep.
INLINE Real station_price(const float* row, const float* by_size, Real sump) {
  Real least = splat(FAR);
  NO_UNROLL for (int k = 0; k < MAIN_SIZES; ++k) {
    if (row[MAIN_PRICE * WIDTH + k] >= FAR) continue;
    const Real head = greater(sump + row[EXTRA_HEAD * WIDTH + k], splat(0));
    const Real price = row[MAIN_PRICE * WIDTH + k] + pump_price(row, by_size, Int{}, head);
    least = sump <= row[DEEPEST_SUMP * WIDTH + k] ? lesser(price, least) : least;
  }
  return least;
}

// What a tile of candidates carries from step to step.
struct Tile {
  End ends[SLOTS][TILE];
  Real sums[TILE], excesses[TILE], cut_depths[TILE];
  int owners[SLOTS];  // the step that filled each slot
};

struct Inputs {
  const float *rows, *by_size, *genes;
  float max_lift, drop_threshold, max_drop;
  int width, first, vectors;
  INLINE_MEMBER int place(int v) const { return lesser(first + v * LANES, width - LANES); }  // the last may overlap
};

// FEEDERS >= 0 promises a plain pipe with that many, which takes every branch out of the loop.
template <int FEEDERS> INLINE void take_step(const Inputs& in, const Step* steps, int s, Tile& tile) {
  const Step at = steps[s];
  const int kind = FEEDERS < 0 ? at.kind : PIPE, feeders = FEEDERS < 0 ? at.feeders : FEEDERS;
  const float *row = in.rows + (Index)s * ROW, *by_size = in.by_size;
  const float* ahead = in.genes + (Index)steps[s + 2].end_gene * in.width;
  End(*ends)[TILE] = tile.ends + at.slot;
  for (int v = 0; v < in.vectors; ++v) {
    PREFETCH(ahead + in.place(v));
    End above = feeders ? ends[0][v] : End{splat(-FAR), splat(-FAR), Int{}};
    NO_UNROLL for (int f = 1; f < feeders; ++f) {
      above.depth = greater(above.depth, ends[f][v].depth);
      above.size = greater(above.size, ends[f][v].size);
      if (CROWN) above.level = greater(above.level, ends[f][v].level);
    }
    if (kind == OUTFALL || (MAIN_SIZES && kind == STATION)) {
      tile.sums[v] += manhole_price(row, by_size, above.size, above.depth);
      if (MAIN_SIZES && kind == STATION) tile.sums[v] += station_price(row, by_size, above.depth);
      continue;
    }
    const Laid laid = lay(at, row, by_size, in.genes + in.place(v), in.width, above, in.max_lift);
    if (SHARED_MANHOLES && kind == CUT_START) {
      tile.cut_depths[v] = greater(tile.cut_depths[v], laid.up);
      continue;
    }
    const Real mean_of_ends = (laid.up + laid.down) * 0.5f;
    Real price = pipe_price(row, by_size, laid.size, BULGES ? mean_of_ends + row[MEAN_BULGE] : mean_of_ends);
    Real excess = laid.excess;
    if (!SHARED_MANHOLES || kind == PIPE) {
      Real depth = PUMPS ? greater(laid.up, above.depth) : laid.up;
      if (SHARED_MANHOLES) {
        depth = greater(depth, tile.cut_depths[v]);
        tile.cut_depths[v] = splat(-FAR);
      }
      price += manhole_price(row, by_size, laid.size, depth);
    }
    if (PUMPS && at.pump_gene >= 0) price += laid.pumped ? pump_price(row, by_size, laid.size, laid.height) : splat(0);
    if (PUMPS && row[OUTFALL_DEPTH] < FAR) {
      const Real lift = laid.down - row[OUTFALL_DEPTH];
      price += lift > SLACK ? pump_price(row, by_size, laid.size, lift) : splat(0);
    }
    NO_UNROLL for (int f = 0; f < (DROPS ? feeders : 0); ++f) {
      const Real height = laid.up - ends[f][v].depth;
      const Real structure = drop_price(in.rows + (Index)tile.owners[at.slot + f] * ROW, by_size, ends[f][v].size, height);
      price += height > in.drop_threshold + SLACK ? structure : splat(0);
      excess += height - in.max_drop > SLACK ? height - in.max_drop : splat(0);
    }
    tile.sums[v] += price;
    tile.excesses[v] += excess;
    ends[0][v].depth = laid.down;
    ends[0][v].size = laid.size;
    if (CROWN) ends[0][v].level = laid.down - lookup(by_size, SIZES, laid.size);
  }
  if (DROPS && kind != CUT_START) tile.owners[at.slot] = s;
}

KERNEL evaluate(LAUNCH, int width, int gene_count, int step_count, const int* plan, const float* rows,
                const float* by_size, float max_lift, float drop_threshold, float max_drop, double fixed_cost,
                const float* genes, double* cost, float* violation) {
  LOCATE;
  const Step* steps = (const Step*)plan;
  for (int start = first; start < last; start += TILE * LANES) {
    const Inputs in = {rows, by_size, genes + (Index)group * gene_count * width, max_lift, drop_threshold, max_drop,
                       width, start, lesser(TILE, (last - start + LANES - 1) / LANES)};
    Tile tile;
    Total totals[TILE];
    for (int v = 0; v < in.vectors; ++v) {
      tile.sums[v] = tile.excesses[v] = splat(0);
      tile.cut_depths[v] = splat(-FAR);
      totals[v] = fixed_cost + Total{};
    }
    for (int s = 0; s < step_count; ++s) {
      switch (TILE > 1 && steps[s].kind == PIPE ? steps[s].feeders : -1) {
        case 0: take_step<0>(in, steps, s, tile); break;
        case 1: take_step<1>(in, steps, s, tile); break;
        case 2: take_step<2>(in, steps, s, tile); break;
        default: take_step<-1>(in, steps, s, tile);
      }
      if (s % FLUSH_EVERY < FLUSH_EVERY - 1 && s < step_count - 1) continue;
      for (int v = 0; v < in.vectors; ++v) {
        const Real sum = tile.sums[v];
        const Mask sound = (sum + tile.excesses[v]) * 0.0f == 0.0f;
        totals[v] += widen(sound ? sum : splat(infinity()));
        tile.excesses[v] = sound ? tile.excesses[v] : splat(infinity());
        tile.sums[v] = splat(0);
      }
    }
    for (int v = 0; v < in.vectors; ++v) {
      const Index c = (Index)group * width + in.place(v);
      store(violation + c, tile.excesses[v]);
      store_total(cost + c, totals[v]);
    }
  }
}
