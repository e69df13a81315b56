/* One learnt sampler for pools of clocks, systems that never empty, and deadlines.
 * Build: cc -O3 -march=native -ffast-math pools.c -lm -o pools        Run: ./pools loss-200 seed=2 log=1
 */
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>
#include "truths.h"
#include "form.h"
#include "models.h"
#include "net.h"

enum { BANDS = 8, CELLS = 48, RECORDS = 300000, BATCH = 64, STOCK = 256 };
static struct { double seed, log, train, estimate, error, ticks, surprise, cut, round, kicks, rate, lambda, plambda, last, jump, epochs, ages, tilt, window, rule, plain, forced, least; }
  O = {1, 0, 15, 5, 0.01, 32, 2, 2, 10000, 0.5, 3e-3, 1, 0.9, 12, 3, 1.5, 1, 1, 2, 0, 0, 0.005, 2};
static const char *OPTIONS[] = {"seed", "log", "train", "estimate", "error", "ticks", "surprise", "cut", "round", "kicks", "rate", "lambda", "plambda", "last", "jump", "epochs", "ages", "tilt", "window", "rule", "plain", "forced", "least", 0};

static uint64_t seed;
static double uniform(void) {
  uint64_t z = seed += 0x9e3779b97f4a7c15;
  z = (z ^ z >> 30) * 0xbf58476d1ce4e5b9; z = (z ^ z >> 27) * 0x94d049bb133111eb;
  return (((z ^ z >> 31) >> 12) + 0.5) * 0x1p-52;
}
static double cpu(void) { return (double)clock() / CLOCKS_PER_SEC; }
static void copy(State *to, const State *s) { memcpy(to, s, offsetof(State, clock) + s->clocks * sizeof(Clock)); }

/* ---- Cells. A cell is an exponential event, or the clocks of one pool, class and band of age.
 * The ln of its multiplier is the sum of three heads: its event's, its class's and its band's. ---- */
static int cells, first_cell[EVENTS + 1], event_of[CELLS], head[CELLS][3];
static double base[EVENTS], exposure[EVENTS], forced; /* exposure: the hazard that a running event uses in a tick */
static float ONES[CELLS];

static void lay_out(void) {
  heads = 1;
  for (int e = 0; e < M.events; e++) {
    int pooled = M.law[e].kind == POOL, classes = pooled ? M.classes : 1, bands = pooled ? BANDS : 1;
    for (int c = 0; c < classes; c++) for (int b = 0; b < bands; b++, cells++) {
      event_of[cells] = e; head[cells][0] = heads;
      head[cells][1] = pooled && O.ages ? heads + 1 + b : 0; head[cells][2] = classes > 1 ? heads + 1 + BANDS + c : 0;
    }
    heads += 1 + pooled * BANDS + (classes > 1) * classes; first_cell[e + 1] = cells; base[e] = exposure[e] = 1;
  }
  if (cells > CELLS || heads > WIDTH) puts("too many cells"), exit(2);
  for (int j = 0; j < CELLS; j++) ONES[j] = 1;
}
static void multipliers(const float *y, float *gamma) {
  Row z; memcpy(z, y, sizeof z); z[0] = 0;
  float sum[CELLS] = {0}, on = O.tilt;
  for (int j = 0; j < cells; j++) sum[j] = z[head[j][0]] + z[head[j][1]] + z[head[j][2]];
  for (int j = 0; j < ((cells + 7) & ~7); j++) gamma[j] = expf(on * fminf(fmaxf(sum[j], -12), 12));
}

/* ---- One tick: the multipliers are held while many events happen. ---- */
static double tick, pace, memory, unit, wait; /* pace: events per unit of time. unit: the score of a unit of time in the set */
static int level, counting;
static double ticks, events, travel;
static struct { const float *gamma; double dose[CELLS], fired[CELLS], end, budget, score; int due[CLOCKS], dues; } T;

/* Spend one Exp(1) budget across all clocks, up to the end of the tick. Only a clock that rings costs a logarithm. */
static inline void arm(State *s, int i, double *budget) {
  Clock *c = &s->clock[i]; const double *table = M.law[c->event].hazard;
  double g = T.gamma[c->cell], to = hazard(table, T.end - c->start), needed = g * (to - c->used);
  if (needed < *budget) *budget -= needed;
  else to = c->used + *budget / g, c->due = c->start + quantile(table, to), T.due[T.dues++] = i, *budget = -log(uniform());
  T.dose[c->cell] += to - c->used; c->used = to;
}
static void disarm(State *s, Clock *c) { /* give back the hazard that lay after now */
  double to = hazard(M.law[c->event].hazard, s->now - c->start);
  T.dose[c->cell] -= c->used - to; c->used = to;
}
static void start_clock(State *s, int event, int owner) {
  if (s->clocks == CLOCKS) puts("FAILED: too many clocks"), exit(1);
  s->clock[s->clocks] = (Clock){s->now, 0, 0, event, owner, first_cell[event] + (M.class ? M.class(s->x, owner) * BANDS : 0)};
  arm(s, s->clocks++, &T.budget);
}
static void cancel_oldest(State *s, int event) {
  int i = 0;
  while (s->clock[i].event != event) i++;
  disarm(s, &s->clock[i]); s->clock[i].event = -1;
  for (int k = 0; k < T.dues; k++) if (T.due[k] == i) T.due[k] = T.due[--T.dues];
}
/* Go on to `end`, or stop early after surprising events. Fills T; returns whether the path is over. */
static int advance(State *s, const float *gamma, double end) {
  double budget = -log(uniform()), surprise = 0; int over = 0;
  T.gamma = gamma; T.end = end; T.dues = T.score = 0;
  memset(T.dose, 0, cells * sizeof(double)); memset(T.fired, 0, cells * sizeof(double));
  for (int i = 0, n = s->clocks; i < n; i++) arm(s, i, &budget);
  T.budget = budget; budget = -log(uniform());
  while (!over && surprise < O.surprise) {
    double speed[EVENTS], sum = 0, next = end; int e = -1, owner = 0, cell, k = -1;
    M.speeds(s, speed);
    for (int j = 0; j < M.events; j++) {
      const Law *l = &M.law[j];
      speed[j] = l->kind == PROBE ? (wait > 0 && !s->followed) * speed[j] * unit : l->kind == EXPONENTIAL && l->mean ? speed[j] / l->mean : 0;
      sum += speed[j] * gamma[first_cell[j]];
    }
    for (int j = 0; j < T.dues; j++) if (s->clock[T.due[j]].due < next) next = s->clock[T.due[k = j]].due;
    if (sum * (next - s->now) > budget) {
      double x = uniform() * sum;
      for (int j = 0; j < M.events && x >= 0; j++) if (speed[j] > 0) x -= speed[e = j] * gamma[first_cell[j]];
      next = s->now + budget / sum; budget = -log(uniform());
    } else budget -= sum * (next - s->now);
    for (int j = 0; j < M.events; j++) T.dose[first_cell[j]] += speed[j] * (next - s->now);
    if (s->x[0] >= level && !wait && !counting) T.score += (next - s->now) * unit;
    s->now = next;
    if (e >= 0) cell = first_cell[e];
    else if (k < 0) break;
    else { Clock *c = &s->clock[T.due[k]]; e = c->event; owner = c->owner; cell = c->cell; c->event = -1; T.due[k] = T.due[--T.dues]; }
    int before = s->x[0], flags = M.fire(s, e, owner);
    T.fired[cell]++; events++; travel += abs(s->x[0] - before);
    surprise += gamma[cell] + 1 / gamma[cell] - 2; /* about (ln gamma)^2 */
    if (M.law[e].kind == PROBE) s->followed = 1, s->since = s->now, surprise = 1e9;
    if (counting && flags & COUNTED) T.score += unit / M.offered;
    if (M.horizon && s->x[0] >= level) T.score = over = 1;
    over |= s->followed && flags & SERVED;
  }
  int kept = 0, early = s->now < end;
  for (int i = 0; i < s->clocks; i++) if (s->clock[i].event >= 0) {
    if (early) disarm(s, &s->clock[i]);
    s->clock[kept++] = s->clock[i];
  }
  s->clocks = kept;
  if (!over && s->followed && s->now >= s->since + wait) T.score = over = 1;
  return over || (M.horizon && s->now >= M.horizon);
}
static double next_grid(const State *s) { return (floor(s->now / tick) + 1) * tick; } /* tick is a power of two, so this is exact */
static void walk(State *s, double time) { /* plainly */
  double keep = wait, end = s->now + time, stride = fmin(16 * tick, 1); wait = 0;
  while (s->now < end) advance(s, ONES, fmin(end, (floor(s->now / stride) + 1) * stride));
  wait = keep;
}

/* ---- What the net sees. ---- */
static double origin, span, stride, usual[SUMS], median, roof; /* span: origin to goal, in steps. stride: steps per unit of time */
static float LOG1P[4096], HALVES[4096];
typedef struct { float f[INPUTS], gamma[CELLS]; double h; } View;

static int features(State *s, float *f) { /* also puts each clock in its cell */
  int sum[SUMS], sums = M.summary(s->x, sum), n = 0; float per = 1 / span;
  for (int c = 0; c < sums; c++) {
    int k = sum[c] < 4095 ? sum[c] : 4095;
    f[n++] = (sum[c] - usual[c]) * per; f[n++] = LOG1P[k]; f[n++] = HALVES[k];
  }
  float ages[EVENTS][BANDS + 1] = {0}; const Clock *oldest[EVENTS][CLASSES] = {0};
  for (int i = s->clocks - 1; i >= 0; i--) { /* a histogram with soft edges, in the root of the used hazard */
    Clock *c = &s->clock[i]; float u = fminf(2.5f * sqrtf(fmaxf(c->used, 0)), BANDS - 1);
    int b = u, class = M.class ? M.class(s->x, c->owner) : 0;
    ages[c->event][b] += b + 1 - u; ages[c->event][b + 1] += u - b; oldest[c->event][class] = c;
    c->cell = first_cell[c->event] + class * BANDS + (int)(u + 0.5f);
  }
  for (int e = 0; e < M.events; e++) if (M.law[e].kind == POOL && O.ages) {
    for (int b = 0; b < BANDS; b++) f[n++] = ages[e][b] / 16;
    for (int c = 0; c < M.classes; c++) {
      const Clock *o = oldest[e][c];
      f[n++] = o ? o->used / 8 : 0; f[n++] = o ? (s->now - o->start) / M.law[e].mean * per : 0;
    }
  }
  float left = M.wait && wait ? (wait - s->followed * (s->now - s->since)) * stride : fmax(0, level - s->x[0]);
  f[n++] = left * per; f[n++] = 1 / (1 + left); f[n++] = 4 / (4 + left);
  if (M.wait) f[n++] = s->followed;
  if (M.horizon) {
    float gone = s->now / M.horizon, rest = (M.horizon - s->now) / memory;
    f[n++] = gone; f[n++] = 1 / (1 + rest); f[n++] = 1 / (1 + 8 * rest);
    for (int b = 0; b <= 6; b++) f[n++] = fmaxf(0, 1 - fabsf(6 * gone - b));
  }
  if (n % 2) f[n++] = 0;
  for (int i = 0; i < n; i++) f[i] = (f[i] - middle[i]) * spread[i];
  return n;
}
static void look(State *s, View *v) {
  Pass p; features(s, v->f); forward(v->f, &p); multipliers(p.y, v->gamma);
  v->h = exp(fmin(fmax(scale * p.y[0], -600), s->followed ? 0 : roof));
}
/* The chance that the long run is cut at a grid time. Any rule is unbiased; this one gives every launch about the same worth. */
static double cut_chance(const State *s, double h) {
  if (M.horizon || s->followed || s->now != floor(s->now / tick) * tick) return 0;
  return fmin(0.5, O.cut * tick / memory) * (O.rule == 0 ? median / (median + h) : O.rule == 1 ? h < median : 0.5);
}

/* ---- A run: one path and its copies, inside the weight window. ---- */
typedef struct {
  float f[INPUTS], dose[CELLS]; Row fired, control;
  double h, next, ratio, score, below, pbelow; float target, ptarget, weight; int parent, children, followed;
} Record;
static Record *record;
static int records, learning = 1, born;
static double centre, limit, dose_sum[EVENTS], dose_ticks[EVENTS];

static int step(State *s, const float *gamma, double *ratio, Record *r) {
  float used[CELLS]; double end = next_grid(s), log_ratio = 0, product = 1;
  if (s->followed) { double due = s->since + wait; end = fmin(fmin(end, due), s->now + fmax((due - s->now) / 4, 0.5 / stride)); }
  for (int j = 0; j < cells; j++) { int e = event_of[j]; used[j] = fmax(base[e] * gamma[j], forced / exposure[e]); }
  double began = s->now; int over = advance(s, used, end); ticks++;
  for (int j = 0; j < cells; j++) {
    log_ratio += (used[j] - (double)(M.law[event_of[j]].kind != PROBE)) * T.dose[j]; /* a probe takes nothing from the path that goes on */
    for (int k = T.fired[j]; k > 0; k--) product *= used[j];
  }
  *ratio = exp(log_ratio) / product;
  if (!r) return over;
  memset(r->fired, 0, sizeof(Row)); memset(r->control, 0, sizeof(Row));
  double dose[EVENTS] = {0};
  for (int j = 0; j < cells; j++) {
    int e = event_of[j]; float control = base[e] * gamma[j] * (T.dose[j] - T.fired[j] / used[j]); /* its mean is 0 */
    r->dose[j] = base[e] * T.dose[j]; dose[e] += T.dose[j];
    for (int k = 0; k < 3; k++) r->fired[head[j][k]] += T.fired[j], r->control[head[j][k]] += control;
  }
  for (int e = 0; e < M.events; e++) if (dose[e] > 0) dose_sum[e] += dose[e], dose_ticks[e] += (s->now - began) / tick;
  return over;
}

enum { STAGES = 4, BINS = 32, SHELVES = STAGES * (SUMS + 1) * BINS };
static struct { State s; double w; } shelf[SHELVES]; /* visited states, a few of every sort */
static void offer(const State *s, double w) {
  int sum[SUMS], sums = M.summary(s->x, sum);
  double gone = s->followed ? (s->now - s->since) / wait : wait ? 0 : (s->x[0] - origin) / span, needed = w / uniform() - w;
  int stage = fmin(fmax(ceil((STAGES - 1) * gone), 0), STAGES - 1);
  for (int c = 0; c <= sums; c++) {
    double d = c < sums ? sum[c] - usual[c] : s->clocks ? s->clock[0].used : 0;
    int k = (c * STAGES + stage) * BINS + fmax(0, fmin(8 + copysign(2 * sqrt(fabs(d)), d), BINS - 1));
    if (shelf[k].w < needed) copy(&shelf[k].s, s), shelf[k].w = w;
  }
}
static double follow(const State *from, double w, int parent, const View *given) {
  State s; View v; double sum = 0, ratio;
  for (copy(&s, from);; given = 0) {
    if (given) v = *given;
    else {
      look(&s, &v);
      double spared = 1 - cut_chance(&s, v.h), u = (w *= spared) * v.h / centre, low = learning ? 0.05 : 1 / O.window;
      if (learning && parent >= 0) record[parent].next = spared * v.h;
      if (u < low) { if (uniform() * 2 * low > u) return sum; w *= 2 * low / u; }
      else if (u > O.window) {
        int copies = fmin(u + 0.5, 16); w /= copies;
        if (learning && (born += copies - 1) > 16) centre *= 2, born = 0;
        while (--copies) sum += follow(&s, w, parent, &v);
      }
    }
    if (ticks >= limit) return sum;
    Record *r = learning ? &record[records] : 0;
    if (r) offer(&s, w), r->followed = s.followed;
    int over = step(&s, v.gamma, &ratio, r);
    if (r) {
      memcpy(r->f, v.f, sizeof v.f); r->h = v.h; r->ratio = ratio; r->score = T.score; r->parent = parent;
      r->weight = fmax(fmin(w * v.h / centre, 2), 0.5); r->next = r->below = r->pbelow = r->children = 0; parent = records++;
    }
    w *= ratio; sum += w * T.score;
    if (over) return sum;
  }
}
static double run(State *s, double w) { View v; look(s, &v); centre = w * v.h; born = 0; return follow(s, w, -1, &v); }

/* One sample of the answer, and the net's guess at it: a launch from the plain main path, or from the start. */
static State main_path, stock[STOCK];
static double launch(State *s, double *guess) {
  View v; look(s, &v);
  double w = M.horizon ? 1 : cut_chance(s, v.h) / (tick * unit);
  *guess = w * v.h;
  return w ? run(s, w) : 0;
}
static State *next_start(void) { if (!M.horizon) walk(&main_path, tick * ceil(memory / tick)); return &main_path; }

/* ---- Learning. ---- */
typedef struct { double p, h, runs, hits, length, variance; } Pilot;
static int by_size(const void *a, const void *b) { return (*(double *)a > *(double *)b) - (*(double *)a < *(double *)b); }
static void find_median(void) {
  double h[STOCK]; View v;
  for (int k = 0; k < STOCK; k++) look(&stock[k], &v), h[k] = v.h;
  qsort(h, STOCK, sizeof *h, by_size); median = h[STOCK / 2];
}
static void kick(State *s, double *w) { /* off the beaten path: stall or rush one event for a while */
  int e, stall = uniform() < 0.5, plain = uniform() < 0.5;
  do e = uniform() * M.events; while (!M.law[e].mean);
  double ratio, keep = forced, stalled = uniform() < 0.5 ? 1e-3 : 0.3; forced = 0;
  for (int n = pow(2 * memory / tick, uniform()); n > 0 && s->x[0] < origin + 1.2 * span; n--) {
    View v; State t; look(s, &v); copy(&t, s);
    for (int j = 0; j < cells; j++) {
      if (plain) v.gamma[j] = M.law[event_of[j]].kind == PROBE ? 1e-3 : 1;
      if (event_of[j] == e) v.gamma[j] = stall ? stalled : base[e] > 1 ? 100 : 2 * fmax(v.gamma[j], 1);
    }
    if (step(&t, v.gamma, &ratio, 0)) break;
    copy(s, &t); offer(s, *w *= ratio);
  }
  forced = keep;
}
static Pilot pilot(double budget) {
  Pilot t = {0}; double began = ticks, squares = 0, x, guess;
  find_median(); records = 0; limit = ticks + 2 * budget;
  for (; ticks < began + budget; t.runs++) x = launch(next_start(), &guess), t.p += x, t.h += guess, squares += x * x, t.hits += x > 0;
  t.h /= t.runs; t.p /= t.runs; t.length = (ticks - began) / t.runs;
  t.variance = t.hits ? squares / t.runs / t.p / t.p - 1 : 1e9;
  for (int e = 0; e < M.events; e++) if (dose_sum[e] > 0) exposure[e] = dose_sum[e] / dose_ticks[e], dose_sum[e] /= 2, dose_ticks[e] /= 2;
  static double ladder[SHELVES]; double top = 0; View v;
  for (int k = 0; k < SHELVES; k++) {
    if (shelf[k].w > 1e-3 * t.h / exp(roof) && !(shelf[k].s.followed && shelf[k].s.now >= shelf[k].s.since + wait))
      look(&shelf[k].s, &v), top += pow(fmin(shelf[k].w * v.h / t.h, 1), 0.2);
    ladder[k] = top;
  }
  for (int stop = records + O.kicks * budget; records < stop;) {
    int k = 0; for (x = uniform() * top; ladder[k] < x;) k++;
    State s; double w = shelf[k].w; copy(&s, &shelf[k].s);
    if (uniform() < 0.5) kick(&s, &w);
    limit = ticks + budget / 20; run(&s, fmax(w, 1e-200));
  }
  return t;
}
static void standardise(void) { /* new centres and spreads for the features; the network's values stay as they are */
  float shift[INPUTS], shrink[INPUTS];
  for (int i = 0; i < inputs; i++) {
    double m = 0, q = 0, n = 0;
    for (int k = 0; k < records; k += 17) m += record[k].f[i], q += record[k].f[i] * record[k].f[i], n++;
    m /= n; double sd = fmax(sqrt(fmax(q / n - m * m, 0)), 0.15 * spread[i]);
    for (int j = 0; j < WIDTH; j++) {
      net.bias[0][j] += m * net.in[i][j]; net.bias[2][j] += m * net.skip[i][j]; net.in[i][j] *= sd; net.skip[i][j] *= sd;
    }
    middle[i] += m / spread[i]; spread[i] /= sd; shift[i] = m; shrink[i] = 1 / sd;
  }
  for (int k = 0; k < records; k++) for (int i = 0; i < inputs; i++) record[k].f[i] = (record[k].f[i] - shift[i]) * shrink[i];
}
static void fit(double rate) {
  for (int k = records - 1; k >= 0; k--) { /* targets: estimates of the true h over the present one */
    Record *r = &record[k];
    double ahead = r->children ? 1 - O.lambda + O.lambda * r->below / r->children : 1;
    r->target = fmin(r->ratio * (r->score + r->next * ahead) / r->h, 1e6);
    ahead = r->children ? 1 - O.plambda + O.plambda * r->pbelow / r->children : 1;
    r->ptarget = fmin(r->ratio * (r->score + r->next * ahead) / r->h, 1e6);
    if (r->parent >= 0) record[r->parent].below += r->target, record[r->parent].pbelow += r->ptarget, record[r->parent].children++;
  }
  int batches = O.epochs * records / BATCH;
  for (int batch = 0; batch < batches; batch++) {
    for (int n = 0; n < BATCH; n++) {
      Record *r = &record[(int)(uniform() * records)]; Pass p; Row dy = {0}; float gamma[CELLS];
      forward(r->f, &p); multipliers(p.y, gamma);
      double value = scale * p.y[0];
      float R = fmin(fmax(r->target, 0.03) * r->h * exp(-fmax(value, -600)), 10), P = fmin(r->ptarget, 10);
      if (value > (r->followed ? 0 : roof)) R = fmin(R, 1);
      for (int j = 0; j < cells; j++) { float d = gamma[j] * r->dose[j]; dy[head[j][0]] += d; dy[head[j][1]] += d; dy[head[j][2]] += d; }
      for (int j = 0; j < WIDTH; j++) dy[j] = O.tilt * r->weight * fminf(fmaxf(P * (dy[j] - r->fired[j]) - r->control[j], -30), 30);
      dy[0] = r->weight * (1 - R);
      backward(r->f, &p, dy);
    }
    adam(rate * fmin(1, (batch + 1) / 10.) * (1 - (double)batch / batches));
  }
}

/* The ladder: the level rises first, and then the wait. */
static double top;
static void set_span(double to) {
  double steps = fmax(0, M.level - origin);
  span = fmin(to, top); level = fmin(M.level, round(origin + span)); wait = M.wait * fmax(0, span - steps) / fmax(top - steps, 1e-9);
  if (span < steps + 0.5 && M.wait) wait = 0;
  if (!wait) span = level - origin;
  counting = M.offered && span >= top;
}
static void prepare(void) { /* a plain path gives the pace, the memory, the usual state and the first level */
  enum { SAMPLES = 1 << 15 }; static int seen[SAMPLES][SUMS]; static double peak[SAMPLES];
  for (int k = 0; k < 4096; k++) LOG1P[k] = log1p(k) / 2, HALVES[k] = k < 60 ? pow(0.5, k) : 0;
  for (int i = 0; i < INPUTS; i++) spread[i] = 1;
  lay_out(); record = aligned_alloc(64, RECORDS * sizeof(Record));
  double horizon = M.horizon, swing = SWING; int sums = 0;
  M.horizon = SWING = 0; level = 1 << 30; tick = 1. / 64; walk(&main_path, 200); pace = events / 200;
  double gap = tick = exp2(round(log2(16 / pace)));
  for (int k = 0; k < SAMPLES; k++) {
    walk(&main_path, gap); sums = M.summary(main_path.x, seen[k]); peak[k] = main_path.x[0];
    for (int c = 0; c < sums; c++) usual[c] += (double)seen[k][c] / SAMPLES;
    if (k % (SAMPLES / STOCK) == 0) copy(&stock[k / (SAMPLES / STOCK)], &main_path);
  }
  for (int c = 0; c < sums; c++) for (double lag = 0, at_zero = 0; lag < SAMPLES / 8; lag = ceil(1.1 * lag + 0.1)) {
    double sum = 0;
    for (int k = lag; k < SAMPLES; k++) sum += (seen[k][c] - usual[c]) * (seen[k - (int)lag][c] - usual[c]);
    if (!lag) at_zero = sum;
    if (sum <= at_zero / M_E) { memory = fmax(memory, lag * gap); break; }
  }
  origin = usual[0]; unit = pace / 2; stride = travel / main_path.now / 2; roof = horizon ? 0 : log(1000);
  tick = fmin(1, exp2(round(log2(fmax(memory / O.ticks, 1 / pace)))));
  walk(&main_path, next_grid(&main_path) - main_path.now);
  double ratio;
  for (int k = 0; k < 2000; k++) step(&main_path, ONES, &ratio, record);
  for (int e = 0; e < M.events; e++) if (dose_sum[e] > 0) exposure[e] = dose_sum[e] / dose_ticks[e], base[e] = fmax(1, O.forced / exposure[e]);
  int samples = horizon ? 200 : SAMPLES; SWING = swing;
  if (horizon) {
    for (int k = 0; k < samples; k++) for (main_path = (State){0}, peak[k] = 0; main_path.now < horizon;) walk(&main_path, tick), peak[k] = fmax(peak[k], main_path.x[0]);
    main_path = (State){0}; M.horizon = horizon;
  }
  qsort(peak, samples, sizeof *peak, by_size);
  top = M.wait ? fmax(0, M.level - origin) + M.wait * stride : M.level - origin;
  set_span(fmax(peak[(int)(0.95 * samples)] - origin, 1));
  View v; inputs = features(&main_path, v.f); forced = O.forced;
  for (int j = 0; j < WIDTH; j++) {
    for (int i = 0; i < inputs; i++) net.in[i][j] = (2 * uniform() - 1) * sqrt(6. / inputs);
    for (int i = 0; i < WIDTH; i++) net.mid[i][j] = (2 * uniform() - 1) * sqrt(4. / WIDTH);
  }
  adam(0);
  if (O.log) printf("pace %.1f memory %.2f tick %.3f stride %.1f inputs %d heads %d\n", pace, memory, tick, stride, inputs, heads);
}
static double train(void) {
  double budget = O.round;
  for (int here = 0, good = 0;;) {
    Pilot t = pilot(budget); int last = span >= top, usable = t.hits >= 10 && fabs(log(t.p / t.h)) < 1;
    if (O.log) printf("%5.2fs level %3d wait %6.2f p %.2e h %.2e runs %4.0f hits %4.0f ticks %5.0f per run %.2f\n",
                      cpu(), level, wait, t.p, t.h, t.runs, t.hits, t.length, sqrt(t.variance));
    here++; good += usable;
    if ((last && good >= O.last) || cpu() > O.train) return t.length;
    standardise();
    double wanted = fmax(2, -log(t.h) / 4); multiply_value(scale / wanted); scale = wanted;
    fit(O.rate * (last ? 1 - 0.9 * good / O.last : 1));
    budget = fmin(fmax(O.round, 40 * t.length), fmin(2 * budget, RECORDS / 5));
    if (!last && usable && here >= O.least) {
      double before = span;
      double to = fmax(span + (wait ? 0 : 1), span * fmin(1.5, 1 + O.jump / fmax(-log(t.p), 1)));
      set_span(M.wait ? fmin(to, level < M.level ? M.level - origin : span + 2 + wait * stride) : to);
      multiply_value(span / before); here = good = 0;
    }
  }
}

int main(int argc, char **argv) {
  if (argc < 2) return puts("usage: pools MODEL [option=value ...]"), 2;
  choose_model(argv[1]);
  for (int a = 2; a < argc; a++) for (int k = 0; OPTIONS[k]; k++) {
    size_t n = strlen(OPTIONS[k]);
    if (!strncmp(argv[a], OPTIONS[k], n) && argv[a][n] == '=') ((double *)&O)[k] = atof(argv[a] + n + 1);
  }
  seed = O.seed * 7919; seed *= 0x2545f4914f6cdd1dULL; prepare();
  double length = train(), trained = cpu(), batches = 0, sum = 0, squares = 0, largest = 0, guessed = 0, error = 1, guess;
  if (span < top) return printf("%-14s FAILED at level %d, wait %g\n", argv[1], level, wait), 1;
  find_median(); forced = fmin(O.forced, 0.05 / length); learning = ticks = events = 0; limit = 2e7;
  while ((error > O.error || batches < 50) && cpu() < trained + O.estimate) { /* batch means along the main path */
    double batch = 0;
    for (int k = 0; k < 20; k++) { double x = launch(next_start(), &guess) / 20; batch += x; guessed += guess / 20; largest = fmax(largest, x); }
    if (ticks >= limit) return printf("%-14s FAILED: a run did not end\n", argv[1]), 1;
    sum += batch; squares += batch * batch; batches++;
    if (sum > 0) error = sqrt(fmax(squares / sum / sum - 1 / batches, 0));
  }
  double p = sum / batches, spent = cpu() - trained, needed = spent * error * error * 1e4;
  printf("%-14s p %.4e +- %.3f ratio %.3f z %+5.1f per_run %5.2f ticks %5.0f ns/event %3.0f cpu %5.2f + %5.2f = %5.2f h/p %.2f largest %.4f\n",
         argv[1], p, error, M.truth ? p / M.truth : 0, M.truth ? (1 - M.truth / p) / error : 0, error * sqrt(20 * batches), ticks / batches / 20,
         1e9 * spent / events, trained, needed, trained + needed, guessed / sum, largest / sum);
}
