// From a pipe's genes to its size and levels, for each encoding. gpusewer/evaluate/encodings.py is the same in NumPy.
#pragma once
#include "shared/fixed/tables.cuh"
#include "shared/physics/laying.cuh"

enum Encoding {
  DIAMETERS,
  SLOPES,
  DEPTHS,
  SIZES,
};

constexpr bool GENES_ARE_SIZES = ENCODING == DIAMETERS || ENCODING == SIZES;

struct PipeGenes {
  Real own;
  Real end;
  Real pump;
};

// What a row's feeders bring to it.
struct Arrivals {
  Real deepest;        // m
  Real deepest_level;  // m, of the crowns or inverts that the junction rule looks at
  Int widest;          // place in the catalogue
};

// Decodes the genes of one row. A size is a place in the catalogue, counted from the row's smallest.
struct Decoder {
  const Tables& tables;
  const Row& row;
  const BySize& by_size;
  bool may_pump;

  MEMBER Real at(const float* table, Int place) const { return lookup(table, SPAN, place); }

  MEMBER Int least_place(const Arrivals& above) const { return greater(above.widest - row.smallest, Int{}); }

  MEMBER DepthLimits<Real> limits_at(Int place) const {
    DepthLimits<Real> limits = {};
    limits.shallowest_start = at(by_size.shallowest_start, place);
    limits.deepest_start = at(by_size.deepest_start, place);
    limits.shallowest_end = at(by_size.shallowest_end, place);
    limits.least_deepening = at(by_size.least_deepening, place);
    if (!GENES_ARE_SIZES) {
      limits.deepest_end = at(by_size.deepest_end, place);
      limits.most_deepening = at(by_size.most_deepening, place);
    }
    return limits;
  }

  MEMBER Junction<Real> junction_at(const Arrivals& above, Int place) const {
    return {above.deepest, CROWN ? above.deepest_level + at(by_size.diameter, place) : above.deepest};
  }

  MEMBER Pump<Real> pump(Mask wished) const {
    return {may_pump, wished, splat(tables.min_lift), splat(tables.max_lift)};
  }

  // The smallest size from `least` on whose window holds `wanted`, else the one whose window is nearest.
  MEMBER Int fitting_place(Real wanted, Int least) const {
    const bool in_doubt = any_lane((wanted >= row.counting.doubt_from) & (wanted <= row.counting.doubt_to));
    return in_doubt ? nearest_place(wanted, least) : greater(counted_place(wanted), least);
  }

  MEMBER Int counted_place(Real wanted) const {
    Int too_flat = {};
    NO_UNROLL
    for (int place = 0; place < row.counting.flattest; ++place) {
      too_flat = count_if(too_flat, wanted < by_size.window_low[place]);
    }
    Int too_steep = {};
    NO_UNROLL
    for (int place = 0; place < row.counting.steepest; ++place) {
      too_steep = count_if(too_steep, wanted > by_size.window_high[place]);
    }
    return greater(too_flat, too_steep);
  }

  MEMBER Int nearest_place(Real wanted, Int least) const {
    Int found = least;
    Real nearest = splat(FAR);
    NO_UNROLL
    for (int place = 0; place <= row.largest - row.smallest; ++place) {
      if (by_size.deepest_start[place] < by_size.shallowest_start[place]) {
        continue;
      }
      const Real outside = greater(by_size.window_low[place] - wanted, wanted - by_size.window_high[place]);
      const Real miss = least <= place ? greater(outside, Real{}) : splat(FAR);
      found = miss < nearest ? splat_int(place) : found;
      nearest = lesser(miss, nearest);
    }
    return found;
  }

  // A gene of `first` asks for the smallest size of the catalogue.
  MEMBER Int asked_place(Real gene, int first, const Arrivals& above) const {
    const Int asked = truncate(clamp(gene, splat(row.smallest + first), splat(row.largest + first)));
    return greater(asked, above.widest + first) - (row.smallest + first);
  }

  // In the encoding `depths` a pump lifts to the least cover.
  MEMBER Mask wishes_lifted_cover(const PipeGenes& genes) const {
    return may_pump ? genes.own - row.least_cover > genes.pump : Mask{};
  }

  MEMBER Real start_cover(const PipeGenes& genes) const {
    return wishes_lifted_cover(genes) ? splat(row.least_cover) : genes.own;
  }

  MEMBER Int size(const PipeGenes& genes, const Arrivals& above) const {
    if (GENES_ARE_SIZES) {
      return asked_place(genes.own, ENCODING == SIZES ? -row.smallest : 0, above);
    }
    const Real wanted = ENCODING == SLOPES ? genes.own : (genes.end + row.ground_fall) - start_cover(genes);
    return fitting_place(wanted, least_place(above));
  }

  // `trigger` is how much deeper than it needs to the pipe may start, before a pump is wished for.
  MEMBER LaidPipe<Real> lay_highest(Real trigger, const Junction<Real>& junction,
                                    const DepthLimits<Real>& limits) const {
    return lay_pipe(limits, limits.shallowest_start, junction,
                    pump(junction.least_start - limits.shallowest_start > trigger));
  }

  MEMBER LaidPipe<Real> lay_at_slope(const PipeGenes& genes, const Junction<Real>& junction,
                                     const DepthLimits<Real>& limits) const {
    const Real deepening =
        clamp(genes.own * row.length - row.ground_fall, limits.least_deepening, limits.most_deepening);
    const Real wanted_start = lesser(limits.shallowest_end - deepening, limits.deepest_start);
    const Real free_start = greater(limits.shallowest_start, wanted_start);
    LaidPipe<Real> laid = lay_pipe(limits, free_start, junction, pump(junction.least_start - free_start > genes.pump));
    laid.end = greater(laid.end, lesser(laid.start + deepening, limits.deepest_end));
    return laid;
  }

  MEMBER LaidPipe<Real> lay_at_depths(const PipeGenes& genes, const Junction<Real>& junction,
                                      const DepthLimits<Real>& limits, Real diameter) const {
    const Real wanted_end = lesser(genes.end + diameter, limits.deepest_end);
    const Real wanted_start = greater(start_cover(genes) + diameter, wanted_end - limits.most_deepening);
    const Real free_start = greater(limits.shallowest_start, lesser(wanted_start, limits.deepest_start));
    LaidPipe<Real> laid = lay_pipe(limits, free_start, junction, pump(wishes_lifted_cover(genes)));
    laid.end = greater(laid.end, lesser(laid.start + limits.most_deepening, wanted_end));
    return laid;
  }

  MEMBER LaidPipe<Real> lay(const PipeGenes& genes, const Arrivals& above, Int place) const {
    const DepthLimits<Real> limits = limits_at(place);
    const Junction<Real> junction = junction_at(above, place);
    if (ENCODING == SLOPES) {
      return lay_at_slope(genes, junction, limits);
    }
    if (ENCODING == DEPTHS) {
      return lay_at_depths(genes, junction, limits, at(by_size.diameter, place));
    }
    return lay_highest(ENCODING == SIZES && may_pump ? root(greater(genes.pump, Real{})) : genes.pump, junction,
                       limits);
  }
};
