// One design that many teams share. Each tries other genes in one district of it, a connected part with one outlet.
// A candidate's score is what it adds to the design's: over the district, and on downstream until its levels and sizes
// meet the design's again. gpusewer/evaluate/district_twin.py is the same in NumPy.
#pragma once
#include "shared/fixed/walk.cuh"

// A row as it lies in the shared design.
struct Standing {
  float depth;  // m, of its end
  float level;  // m; see PipeEnd
  int size;
  float cut_depth;  // m; see Walk
  float cost;
  float violation;
};

struct SharedDesign {
  float* genes;
  Standing* rows;
};

// A district's last visit is to its outlet.
struct District {
  int first_visit;
  int visit_count;
  int gene_count;
};

struct GeneRange {
  float low;
  float high;
  int discrete;
  int place;  // among the genes of the whole network
};

// A search of the whole network has a single district, and no shared design.
struct Partition {
  int count;
  int gene_stride;  // the most genes of a district
  const District* districts;
  const Visit* visits;
  const GeneRange* ranges;  // [district][gene_stride]
};

struct StandingGenes {
  const float* genes;

  MEMBER Real operator()(int, int whole_place, int) const { return splat(genes[whole_place]); }
};

// A candidate's own genes where it has them, and the design's elsewhere.
template <class Own>
struct MixedGenes {
  Own own;
  StandingGenes standing;

  MEMBER Real operator()(int own_place, int whole_place, int v) const {
    return own_place == NO_GENE ? standing(own_place, whole_place, v) : own(own_place, whole_place, v);
  }
};

INLINE void push_standing(Walk& walk, int slot, int row, const Standing& standing) {
  walk.end_rows[slot] = row;
  for (int v = 0; v < walk.count(); ++v) {
    walk.ends[slot][v] = {splat(standing.depth), splat(standing.level), splat_int(standing.size)};
  }
}

// Gets ready for a visit to a row, and takes off what the design pays there.
INLINE void replace_standing(Walk& walk, const Standing& standing) {
  for (int v = 0; v < walk.count(); ++v) {
    walk.cost[v] -= standing.cost;
    walk.violation[v] -= standing.violation;
    if (SHARED_MANHOLES) {
      walk.cut_depth[v] = splat(standing.cut_depth);
    }
  }
}

// The visit to a row with the design's genes. Its feeders stand, but for `carried`, whose end is in slot 0 already.
INLINE Visit standing_visit(Walk& walk, const Tables& tables, const Standing* standing, int row_number, int carried) {
  const Row& row = tables.rows[row_number];
  int slot = carried >= 0;
  NO_UNROLL
  for (int at = row.first_feeder; at < row.first_feeder + row.feeder_count; ++at) {
    const int feeder = tables.feeders[at];
    if (feeder != carried) {
      push_standing(walk, slot, feeder, standing[feeder]);
      ++slot;
    }
  }
  return {row.kind, row_number, 0, row.feeder_count, {NO_GENE, NO_GENE, NO_GENE}};
}

INLINE bool ends_differ(const Walk& walk, const Standing& standing) {
  constexpr float SAME_DEPTH = 2e-6f;  // m
  Mask differs = {};
  for (int v = 0; v < walk.count(); ++v) {
    const PipeEnd& end = walk.ends[0][v];
    differs |= (magnitude(end.depth - standing.depth) > SAME_DEPTH) | (end.size != standing.size);
  }
  return any_lane(differs);
}

// `inlets` is the design's rows, or newer ones. `take(visit, genes)` is one of the walk's two ways to take a visit.
template <class Own, class Take>
INLINE void walk_district(Walk& walk, const Tables& tables, const Visit* visits, int visit_count,
                          const SharedDesign& design, const Standing* inlets, const Own& own, Take take) {
  const MixedGenes<Own> genes = {own, {design.genes}};
  int last_row = 0;
  for (int at = 0;; ++at) {
    Visit visit;
    if (at < visit_count) {
      visit = visits[at];
    } else if (tables.rows[last_row].below >= 0 && ends_differ(walk, design.rows[last_row])) {
      visit = standing_visit(walk, tables, design.rows, tables.rows[last_row].below, last_row);
    } else {
      break;
    }
    last_row = visit.row;
    if (visit.kind == INLET) {
      push_standing(walk, visit.slot, visit.row, inlets[visit.row]);
    } else {
      replace_standing(walk, design.rows[visit.row]);
      take(visit, genes);
    }
  }
  walk.flush();
}
