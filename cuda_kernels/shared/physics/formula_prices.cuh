// The prices of one pipe, straight from the problem's formulas, for code in which flows or sizes have no table.
// gpusewer/backends/formulas.py prints the four functions, and `Number` is float or double.
#pragma once
#include "shared/physics/pricing.cuh"

struct PipePrices {
  Number diameter;  // m
  Number flow;      // m³/s
  Number length;    // m; 0 for an outfall

  MEMBER Number by_the_metre(Number depth) const { return pipe_price(diameter, flow, length, priced(depth)); }
  MEMBER Number pipe(Number depth) const { return length * by_the_metre(depth); }
  MEMBER Number manhole(Number depth) const { return manhole_price(diameter, 0, length, priced(depth)); }
  MEMBER Number pump(Number height) const { return pump_price(0, flow, 0, priced(height)); }
  MEMBER Number drop(Number height) const { return drop_price(diameter, flow, 0, priced(height)); }
};
