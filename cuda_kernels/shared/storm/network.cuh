// A SWMM model as the dynamic-wave kernel reads it: all that is the same for every candidate, in SI.
#pragma once
#include "shared/numbers.cuh"

// EPA's engine works in feet. These are its own values.
constexpr float GRAVITY = 9.81456f;            // m/s²
constexpr float TRACE_DEPTH = 3.048e-5f;       // m; less is dry
constexpr float TRACE_AREA = 9.290304e-6f;     // m²
constexpr float TRACE_FLOW = 2.8316847e-6f;    // m³/s
constexpr float TURNING_FLOW = 2.8316847e-5f;  // m³/s; the most that a flow may have in the round in which it turns
constexpr float RELAXATION = 0.5f;             // the weight of a new value against the last round's

// A piece of a curve, which holds from `from` on. It is straight for `span`, and level beyond.
struct Segment {
  float from;
  float span;
  float value;
  float slope;
};

struct Curve {
  int first;  // in the network's segments
  int count;
};

constexpr int TABLE_STEPS = 50;
constexpr int TABLE_ROOM = 64;  // whole vectors

// The first three are shares of the full section's, against the fill. The others are fills, against a measure of the
// flow.
struct Section {
  float area[TABLE_ROOM];
  float width[TABLE_ROOM];  // a share of the greatest
  float radius[TABLE_ROOM];
  float critical_fill[TABLE_ROOM];
  float normal_fill[TABLE_ROOM];
};

constexpr int CIRCLE = 0;  // the first section

// It runs downhill, whichever way the model draws it. Its size is a candidate's own, in the link's cells.
struct Conduit {
  int start;  // nodes
  int end;
  int section;
  int is_open;
  int start_is_outfall;
  int end_is_outfall;
  int normal_if_deepening;  // whether its flow is limited to normal flow where the water gets deeper along it
  int normal_if_supercritical;
  int has_losses;
  int has_offsets;
  float last_width;    // a share; that of its surface near the crown, if it is closed
  float start_offset;  // m above its node's invert
  float end_offset;
  float fall;        // m
  float entry_loss;  // velocity heads
  float exit_loss;
  float mean_loss;
  float least_flow;  // m³/s; 0 behind a flap gate
  float most_flow;
  float pressure_friction;  // of a force main that runs full, by Hazen and Williams; else 0
};

enum StructureKind { WEIR, SIDE_ORIFICE, BOTTOM_ORIFICE, IDEAL_PUMP, VOLUME_PUMP, DEPTH_PUMP, HEAD_PUMP };

// Under a head h, a weir passes coefficient * crest^crest_power * h^head_power + notch_coefficient * h^2.5.
struct WeirLaw {
  float coefficient;
  float crest_power;
  float head_power;
  float submergence_power;
};

// A weir or an orifice.
struct Opening {
  int is_round;
  int has_flap_gate;
  int passes_forward;
  int passes_back;
  int can_surcharge;
  float sill;                 // m above the invert of its start
  float height;               // m
  float width;                // m, at the sill
  float side_slope;           // m across for each m up
  float area;                 // m², when it is full
  float contraction;          // m of crest that are lost for each m of head
  float notch_coefficient;    // m^0.5/s
  float orifice_coefficient;  // m³/s under 1 m of head, when it is full
  float weir_head;            // m; under less an orifice works as a weir
  float weir_flow;            // m³/s under that head
  float surface_length;       // m; an orifice adds to its nodes' surface as if it were this long
  WeirLaw forward;
  WeirLaw back;
};

struct Pump {
  Curve curve;      // m³/s against m³ or m
  float on_depth;   // m at its start; 0 for none
  float off_depth;  // m
};

struct Structure {
  int kind;
  int start;
  int end;
  float fall;  // m between the inverts of its nodes
  Opening opening;
  Pump pump;
};

enum NodeKind { JUNCTION, STORAGE, FREE_OUTFALL, NORMAL_OUTFALL, STAGE_OUTFALL };

struct Node {
  int kind;
  int first_end;  // in the network's link ends
  int end_count;
  int ponds;
  int load;            // its row of the storm's series, or -1
  int stage;           // the same, for the depth of the water outside an outfall
  float rim;           // m above its invert
  float sealed_depth;  // m; a bolted cover holds water up to here
  float head_damping;  // the share of a correction that its head takes, when it is surcharged
  Curve surface;       // m² against m
};

// A link, as one of its nodes sees it.
struct LinkEnd {
  int link;          // conduits come first, and then structures
  int surface_cell;  // of the link
  float inward;      // 1 at the link's end, and -1 at its start
};

struct Options {
  int most_rounds;       // of one step
  int has_slot;          // a Preissmann slot in place of surcharged nodes
  float longest_step;    // s
  float shortest_step;   // s
  float courant_share;   // 0 for a fixed step
  float least_surface;   // m², of a node
  float head_tolerance;  // m
  float least_inertia;   // the share of the inertial terms that is kept at any Froude number
  float slow_inertia;    // and what is added to it in slow flow
};

struct Network {
  int node_count;
  int inner_count;  // outfalls come last
  int conduit_count;
  int structure_count;
  const Node* nodes;
  const LinkEnd* ends;
  const Conduit* conduits;
  const Structure* structures;
  const Section* sections;
  const Segment* segments;
  Options options;
};

// Series at even intervals, as the engine gave them.
struct Storm {
  int stride;           // of a row
  int last_sample;      // at which routing ends
  float interval;       // s
  const float* series;  // [row][sample]
};
