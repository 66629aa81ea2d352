// A fixed layout as the kernels see it: a row for each gravity pipe, and for each outfall or station.
// gpusewer/evaluate/planning.py fills the tables, and defines the capitalised constants and the prices before this
// file.
#pragma once

enum RowKind {
  PIPE,
  CUT,        // a cut pipe, whose manhole is priced with the pipe that drains it
  OUTFALL,    // its manhole
  STATION,    // its well, its pump and its rising main
  CUT_START,  // only in a visit: works out how deep a cut pipe starts, for the manhole that comes next
  INLET,      // only in a visit: a feeder from outside a district, which stands as it is
};

constexpr int NO_GENE = -1;

// Places in a candidate, or NO_GENE.
struct GenePlaces {
  int own;
  int end;  // in the encoding `depths`
  int pump;
};

// For most slopes, the size that fits is found by counting those that cannot lie so flat, or so steep.
struct Counting {
  int flattest;      // the first size of least slope, counted from the row's smallest
  int steepest;      // and of most slope
  float doubt_from;  // between these, in the unit of the windows, their order is such that counting can be wrong
  float doubt_to;
};

struct Row {
  int kind;
  int below;  // the row that it feeds, or -1
  int first_feeder;
  int feeder_count;
  int first_cut;  // of the cut pipes that share its manhole
  int cut_count;
  int first_main;  // of the sizes that a station's main may have
  int main_count;
  GenePlaces genes;
  int smallest;  // places in the catalogue
  int largest;
  Counting counting;
  float length;         // m
  float ground_fall;    // m
  float least_cover;    // m, at its start
  float outfall_depth;  // m; FAR where no lift into an outfall can be needed
  float mean_bulge;     // m
  float price_terms[ROW_TERMS];
};

// A row's values for each size, counted from its smallest. Lengths are in metres; see DepthLimits.
struct BySize {
  float shallowest_start[SPAN];
  float deepest_start[SPAN];  // above the shallowest where the size is not allowed, so that needs no test of its own
  float shallowest_end[SPAN];
  float least_deepening[SPAN];
  float diameter[SPAN];
  float price_terms[SIZE_TERMS][SPAN];
  // These serve the encodings that choose a slope. A window holds slopes for `slopes`, and falls for `depths`.
  float deepest_end[SLOPE_SPAN];
  float most_deepening[SLOPE_SPAN];
  float window_low[SLOPE_SPAN];
  float window_high[SLOPE_SPAN];
};

struct MainChoice {
  float price;         // of the main
  float extra_head;    // m; the head less the sump's depth
  float deepest_sump;  // m
};

struct Tables {
  int row_count;
  const Row* rows;
  const BySize* by_size;
  const int* feeders;  // rows
  const int* cuts;     // rows
  const MainChoice* mains;
  float min_lift;        // m
  float max_lift;        // m
  float drop_threshold;  // m
  float max_drop;        // m
  double fixed_cost;
};

// One entry in the list that a candidate is taken through. Feeders come first, and leave their ends on a stack.
struct Visit {
  int kind;
  int row;
  int slot;  // on the stack: of its first feeder, and then of its own end
  int feeders;
  GenePlaces genes;  // among those of its own candidate; NO_GENE also where the shared design's gene stands
};

// The prices of one row at each candidate's size.
struct RowPrices {
  const Row& row;
  const BySize& by_size;
  Int place;  // counted from the row's smallest size

  MEMBER Real row_term(int term) const { return splat(row.price_terms[term]); }
  MEMBER Real size_term(int term) const { return lookup(by_size.price_terms[term], SPAN, place); }

  // Printed from the problem's formulas.
  MEMBER Real pipe(Real x) const;
  MEMBER Real manhole(Real x) const;
  MEMBER Real pump(Real x) const;
  MEMBER Real drop(Real x) const;
};
