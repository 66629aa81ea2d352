// Takes candidates downstream through a list of visits, and lays and prices each row on the way.
// gpusewer/evaluate/rows.py is one visit in NumPy.
#pragma once
#include "shared/fixed/encodings.cuh"
#include "shared/physics/pricing.cuh"

// On a CPU several vectors take each visit together, so that a row's tables are read once for all of them.
constexpr int TILE_CANDIDATES = 512;
constexpr int TILE = ON_GPU || SLOTS > 32 ? 1 : TILE_CANDIDATES / LANES;  // vectors
constexpr int FLUSH_EVERY = 32;  // visits between moves of the float32 sum into the float64 total
constexpr int ANY_ROW = -1;

struct PipeEnd {
  Real depth;  // m
  Real level;  // m, the depth of its crown; only under the rule on crowns
  Int size;    // place in the catalogue
};

// A walk tells its witness what it lays. Scoring needs none.
struct NoWitness {
  MEMBER void pipe_laid(int row, Int size, Real start, Real end, int v) const {}
  MEMBER void main_chosen(Int choice, int v) const {}
};

// What a tile of candidates carries from visit to visit. `Genes` gives a visit's genes for each vector of the tile.
struct Walk {
  int vectors;
  PipeEnd ends[SLOTS][TILE];
  int end_rows[SLOTS];  // whose end lies in each slot
  Real cost[TILE];      // since the last flush
  Real violation[TILE];
  Real cut_depth[TILE];  // m, the deepest start of a cut pipe in the next manhole
  Total total[TILE];

  MEMBER int count() const { return TILE == 1 ? 1 : vectors; }

  MEMBER void begin(int candidates, double first_cost) {
    vectors = lesser(TILE, (candidates + LANES - 1) / LANES);
    for (int v = 0; v < count(); ++v) {
      cost[v] = Real{};
      violation[v] = Real{};
      cut_depth[v] = splat(-FAR);
      total[v] = first_cost + Total{};
    }
  }

  // A candidate that has met a NaN or an infinity gets infinity for both its scores.
  MEMBER void flush() {
    for (int v = 0; v < count(); ++v) {
      const Mask sound = (cost[v] + violation[v]) * 0.0f == 0.0f;
      total[v] += widen(sound ? cost[v] : splat(infinity()));
      violation[v] = sound ? violation[v] : splat(infinity());
      cost[v] = Real{};
    }
  }

  MEMBER Arrivals arrivals(int slot, int feeders, int v) const {
    if (feeders == 0) {
      return {splat(-FAR), splat(-FAR), Int{}};
    }
    Arrivals above = {ends[slot][v].depth, CROWN ? ends[slot][v].level : Real{}, ends[slot][v].size};
    NO_UNROLL
    for (int other = slot + 1; other < slot + feeders; ++other) {
      above.deepest = greater(above.deepest, ends[other][v].depth);
      above.widest = greater(above.widest, ends[other][v].size);
      if (CROWN) {
        above.deepest_level = greater(above.deepest_level, ends[other][v].level);
      }
    }
    return above;
  }

  // The manhole of an outfall, or a station's well with its pump and the cheapest main that keeps the limit on head.
  template <class Witness>
  MEMBER void close(const Tables& tables, const Visit& visit, const Witness& witness) {
    const Row& row = tables.rows[visit.row];
    for (int v = 0; v < count(); ++v) {
      const Arrivals above = arrivals(visit.slot, visit.feeders, v);
      const RowPrices prices = {row, tables.by_size[visit.row], greater(above.widest - row.smallest, Int{})};
      cost[v] += prices.manhole(above.deepest);
      if (!STATIONS || visit.kind != STATION) {
        continue;
      }
      Real cheapest = splat(FAR);
      Int chosen = splat_int(row.first_main);
      NO_UNROLL
      for (int choice = row.first_main; choice < row.first_main + row.main_count; ++choice) {
        const MainChoice main = tables.mains[choice];
        const Real price = main.price + prices.pump(greater(above.deepest + main.extra_head, Real{}));
        chosen = (above.deepest <= main.deepest_sump) & (price < cheapest) ? splat_int(choice) : chosen;
        cheapest = above.deepest <= main.deepest_sump ? lesser(price, cheapest) : cheapest;
      }
      cost[v] += cheapest;
      witness.main_chosen(chosen, v);
    }
  }

  template <class Genes>
  MEMBER static PipeGenes read(const Decoder& decode, const Visit& visit, const Genes& genes, int v) {
    const GenePlaces& whole = decode.row.genes;
    PipeGenes own = {splat(decode.row.least_cover), Real{}, splat(FAR)};
    if (ENCODING != DEPTHS || whole.own != NO_GENE) {
      own.own = genes(visit.genes.own, whole.own, v);
    }
    if (ENCODING == DEPTHS) {
      own.end = genes(visit.genes.end, whole.end, v);
    }
    if (decode.may_pump) {
      own.pump = genes(visit.genes.pump, whole.pump, v);
    }
    return own;
  }

  // Makes the violation NaN where a gene is not finite.
  MEMBER void spoil(const PipeGenes& own, bool has_pump, int v) {
    violation[v] += own.own * 0.0f;
    if (ENCODING == DEPTHS) {
      violation[v] += own.end * 0.0f;
    }
    if (has_pump) {
      violation[v] += own.pump * 0.0f;
    }
  }

  MEMBER void pay_for_drops(const Tables& tables, int first_slot, int feeders, Real start, int v) {
    NO_UNROLL
    for (int slot = first_slot; slot < first_slot + feeders; ++slot) {
      const Row& feeder = tables.rows[end_rows[slot]];
      const RowPrices prices = {feeder, tables.by_size[end_rows[slot]], ends[slot][v].size - feeder.smallest};
      const Real height = start - ends[slot][v].depth;
      cost[v] += drop_cost(prices, height, splat(tables.drop_threshold));
      violation[v] += drop_excess(height, splat(tables.max_drop));
    }
  }

  MEMBER void push_end(const Decoder& decode, int slot, Int place, Real depth, int v) {
    PipeEnd& end = ends[slot][v];
    end.depth = depth;
    end.size = place + decode.row.smallest;
    if (CROWN) {
      end.level = depth - decode.at(decode.by_size.diameter, place);
    }
  }

  // Of a pipe, its manhole, and any pump into its outfall.
  MEMBER static Real price(const RowPrices& prices, int kind, Real start, Real end, Real deepest_other) {
    const Row& row = prices.row;
    Real sum = trench_cost(prices, start, end, BULGES ? splat(row.mean_bulge) : splat(-0.0f));
    if (kind == PIPE) {
      sum += manhole_cost(prices, start, deepest_other);
    }
    if (PUMPS && row.outfall_depth < FAR) {
      sum += outfall_pump_cost(prices, end, splat(row.outfall_depth));
    }
    return sum;
  }

  // Sizes, lays and prices a pipe. Each stage has its own loop, whose tables then stay in registers.
  // FEEDERS other than ANY_ROW promises a PIPE with that many, which takes most branches out of the loops.
  template <int FEEDERS, class Genes, class Witness = NoWitness>
  MEMBER void lay(const Tables& tables, const Visit& visit, const Genes& genes, const Witness& witness = {}) {
    const int kind = FEEDERS == ANY_ROW && SHARED_MANHOLES ? visit.kind : PIPE;
    const int feeders = FEEDERS == ANY_ROW ? visit.feeders : FEEDERS;
    const Row& row = tables.rows[visit.row];
    const BySize& by_size = tables.by_size[visit.row];
    const Decoder decode = {tables, row, by_size, PUMPS && FEEDERS != 0 && row.genes.pump != NO_GENE};

    Int places[TILE];
    for (int v = 0; v < count(); ++v) {
      const PipeGenes own = read(decode, visit, genes, v);
      spoil(own, decode.may_pump, v);
      places[v] = decode.size(own, arrivals(visit.slot, feeders, v));
    }

    Real starts[TILE];
    Real deepest_others[TILE];  // in its manhole
    for (int v = 0; v < count(); ++v) {
      const Arrivals above = arrivals(visit.slot, feeders, v);
      const LaidPipe<Real> laid = decode.lay(read(decode, visit, genes, v), above, places[v]);
      if (kind == CUT_START) {
        cut_depth[v] = greater(cut_depth[v], laid.start);
        continue;
      }
      violation[v] += laid.excess;
      if (decode.may_pump) {
        cost[v] += pump_cost(RowPrices{row, by_size, places[v]}, laid);
      }
      if (DROPS) {
        pay_for_drops(tables, visit.slot, feeders, laid.start, v);
      }
      starts[v] = laid.start;
      if (PUMPS) {
        deepest_others[v] = above.deepest;
      }
      push_end(decode, visit.slot, places[v], laid.end, v);
    }
    if (kind == CUT_START) {
      return;
    }
    end_rows[visit.slot] = visit.row;

    for (int v = 0; v < count(); ++v) {
      Real deepest_other = PUMPS ? deepest_others[v] : starts[v];
      if (SHARED_MANHOLES && kind == PIPE) {
        deepest_other = greater(deepest_other, cut_depth[v]);
        cut_depth[v] = splat(-FAR);
      }
      cost[v] += price({row, by_size, places[v]}, kind, starts[v], ends[visit.slot][v].depth, deepest_other);
      witness.pipe_laid(visit.row, places[v], starts[v], ends[visit.slot][v].depth, v);
    }
  }

  // With no feeders and a manhole to itself, a pipe's size settles everything. So each size is laid once, in a lane.
  template <class Genes>
  MEMBER void lay_each_size_once(const Tables& tables, const Visit& visit, const Genes& genes) {
    const Row& row = tables.rows[visit.row];
    const Decoder decode = {tables, row, tables.by_size[visit.row], false};
    const Arrivals none = arrivals(visit.slot, 0, 0);
    const Int sizes = lesser(Int(lane_numbers()), splat_int(SPAN - 1));
    const LaidPipe<Real> laid = decode.lay(PipeGenes{}, none, sizes);
    float prices[LANES];
    float excesses[LANES];
    float depths[LANES];
    store(prices, price({row, decode.by_size, sizes}, visit.kind, laid.start, laid.end, laid.start));
    store(excesses, laid.excess);
    store(depths, laid.end);
    for (int v = 0; v < count(); ++v) {
      const PipeGenes own = read(decode, visit, genes, v);
      const Int place = decode.size(own, none);
      spoil(own, false, v);
      cost[v] += lookup(prices, LANES, place);
      violation[v] += lookup(excesses, LANES, place);
      push_end(decode, visit.slot, place, lookup(depths, LANES, place), v);
    }
    end_rows[visit.slot] = visit.row;
  }

  template <class Genes, class Witness = NoWitness>
  MEMBER void take(const Tables& tables, const Visit& visit, const Genes& genes, const Witness& witness = {}) {
    if (visit.kind == OUTFALL || visit.kind == STATION) {
      close(tables, visit, witness);
    } else {
      lay<ANY_ROW>(tables, visit, genes, witness);
    }
  }

  // The same, with code of their own for the commonest rows.
  template <class Genes>
  MEMBER void take_quickly(const Tables& tables, const Visit& visit, const Genes& genes) {
    const int feeders = !ON_GPU && visit.kind == PIPE ? visit.feeders : ANY_ROW;
    const bool stands_alone = visit.kind == CUT || (feeders == 0 && tables.rows[visit.row].cut_count == 0);
    if (GENES_ARE_SIZES && SPAN <= LANES && stands_alone) {
      lay_each_size_once(tables, visit, genes);
    } else if (feeders == 0) {
      lay<0>(tables, visit, genes);
    } else if (feeders == 1) {
      lay<1>(tables, visit, genes);
    } else if (feeders == 2) {
      lay<2>(tables, visit, genes);
    } else {
      take(tables, visit, genes);
    }
  }
};
