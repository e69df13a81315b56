/* The model form, and the test models. Nothing here knows about the sampler.
 *
 * A model is integer variables and events. An event has a law, a speed that depends on the variables
 * (0: off, or paused) and a handler. An INSTANT event is one option of a branch: while any has a speed,
 * one of them happens at once, and its speed is its chance. Following a customer is a branch whose two
 * options, follow and pass, both have "chance" 1, so that one run sums over all the customers of a cycle.
 * Every truth is per cycle, from a formula or a chain.
 */
enum { VARS = 12, EVENTS = 16, KNOTS = 52 * 256 };
enum { SCORE = 1, END = 2 };
enum { EXPONENTIAL, GENERAL, FIXED, INSTANT, WATCH }; /* WATCH times the followed customer, and scores at the level */

typedef struct { int kind; double mean, *hazard; } Law;
typedef struct { int x[VARS]; double age[EVENTS], used[EVENTS]; } State; /* used = hazard(age) */
typedef struct {
  int vars, events, counts; /* counts: the score is a count, not a chance */
  Law law[EVENTS];
  State start;
  void (*speeds)(const int *x, double *speed);
  int (*fire)(int *x, int event); /* returns SCORE and END flags */
  int (*progress)(const int *x);  /* none if there is a WATCH */
  double level, truth;
} Model;
static Model M;

/* A general law is a table of -ln P(S > x), linear between 256 knots an octave. */
static double knot(int k) { union { uint64_t i; double d; } v = {((uint64_t)k + (1023 - 30) * 256) << 44}; return v.d; }
static double hazard(const Law *l, double x) {
  union { double d; int64_t i; } v = {x / l->mean};
  int k = (v.i >> 44) - (1023 - 30) * 256;
  if (k < 0) return l->hazard[0] * v.d / knot(0);
  if (k > KNOTS - 2) k = KNOTS - 2;
  return l->hazard[k] + (l->hazard[k + 1] - l->hazard[k]) * (v.d - knot(k)) / (knot(k + 1) - knot(k));
}
static double quantile(const Law *l, double E) { /* the inverse of hazard */
  const double *h = l->hazard; int k = 0;
  if (E < h[0]) return l->mean * knot(0) * E / h[0];
  for (int n = KNOTS - 1; n > 1; n -= n / 2) k += h[k + n / 2] <= E ? n / 2 : 0;
  return l->mean * (knot(k) + (knot(k + 1) - knot(k)) * (E - h[k]) / (h[k + 1] - h[k]));
}
static double erlang(double x, double k) { /* each of these has mean 1 */
  double y = k * x, term = 1, head = 0, tail = 0;
  for (int j = 0; j < k; term *= y / ++j) head += term;
  if (y > k) return y - log(head);
  for (int j = k; j < k + 60; term *= y / ++j) tail += term;
  return log1p(tail / head);
}
static double lognormal(double x, double cv) {
  double s = sqrt(log1p(cv * cv)), z = log(x) / s + s / 2;
  return z < 0 ? -log1p(-erfc(-z * M_SQRT1_2) / 2) : z < 35 ? -log(erfc(z * M_SQRT1_2) / 2) : z * z / 2 + log(z * 2.51);
}
static double pareto(double x, double a) { return fmax(0, a * log(x * a / (a - 1))); }
static double weibull(double x, double a) { return pow(x * tgamma(1 + 1 / a), a); }
static double hyper(double x, double a) { /* six exponentials: means as 4^i, chances as 4^(-a i) */
  double mass = 0, mean = 0, tail = 0;
  for (int i = 0; i < 6; i++) mass += pow(4, -a * i), mean += pow(4, i - a * i);
  double y = x * mean / mass;
  for (int i = 0; i < 6; i++) tail += pow(4, -a * i) / mass * exp(y / 1024 - y / pow(4, i));
  return fmax(0, y / 1024 - log(tail));
}
static Law general(double (*f)(double, double), double mean, double shape) {
  Law l = {GENERAL, mean, malloc(KNOTS * sizeof(double))};
  for (int k = 0; k < KNOTS; k++) l.hazard[k] = f(knot(k), shape);
  return l;
}
#define EXP(mean) ((Law){EXPONENTIAL, mean})
#define FIX(mean) ((Law){FIXED, mean})
#define NOW ((Law){INSTANT})
#define TAGGING NOW, NOW, {WATCH} /* follow, pass, and the watch */

static int D, CAPACITY; /* the number of queues, and their size */
static int total(const int *x) { int n = 0; for (int j = 0; j < D; j++) n += x[j]; return n; }
static int first(const int *x) { return x[0]; }
static int second(const int *x) { return x[1]; }

/* Queues in series. Event 0 is the arrivals, event j + 1 the service of queue j. */
static void line_speeds(const int *x, double *v) { v[0] = 1; for (int j = 0; j < D; j++) v[j + 1] = x[j] > 0; }
static int line_fire(int *x, int e) {
  if (e > 0) x[e - 1]--;
  if (e < D) x[e]++;
  return total(x) ? 0 : END;
}
/* The same with a followed customer: x[D + j] is its place in queue j; x[2D] marks a fresh arrival. */
static void stay_speeds(const int *x, double *v) {
  line_speeds(x, v); v[D + 1] = v[D + 2] = x[2 * D]; v[D + 3] = total(x + D) > 0;
}
static int stay_fire(int *x, int e) {
  if (e > D) { x[2 * D] = 0; if (e == D + 1) x[D] = x[0]; return 0; }
  int flags = line_fire(x, e);
  if (e == 0) x[2 * D] = !total(x + D);
  else if (x[D + e - 1] && !--x[D + e - 1]) { if (e == D) return END; x[D + e] = x[e]; }
  return flags;
}
/* Fork and join: an arrival gives a task to every queue. */
static int fork_fire(int *x, int e) {
  int followed = total(x + D) > 0;
  if (e > D) { x[2 * D] = 0; if (e == D + 1) memcpy(x + D, x, D * sizeof(int)); return 0; }
  if (e == 0) { for (int j = 0; j < D; j++) x[j]++; x[2 * D] = !followed; return 0; }
  x[e - 1]--; x[D + e - 1] -= x[D + e - 1] > 0;
  return total(followed ? x + D : x) ? 0 : END;
}
/* Two servers at one queue: x = (present, first is busy, second is busy). */
static void pair_speeds(const int *x, double *v) { v[0] = 1; v[1] = x[1]; v[2] = x[2]; }
static int pair_fire(int *x, int e) {
  if (e) x[0]--, x[e] = 0; else x[0]++;
  for (int j = 1; j < 3; j++) if (x[0] > x[1] + x[2]) x[j] = 1;
  return x[0] ? 0 : END;
}
/* Priority without interruption: x = (high, low, a low one is served, place in its class, fresh arrival). */
static int CLASS;
static void priority_speeds(const int *x, double *v) {
  v[0] = v[1] = 1; v[2] = x[0] && !x[2]; v[3] = x[2]; v[4] = v[5] = x[4]; v[6] = x[3] > 0;
}
static int priority_fire(int *x, int e) {
  if (e > 3) { x[4] = 0; if (e == 4) x[3] = x[CLASS]; return 0; }
  if (e < 2) x[e]++, x[4] = e == CLASS && !x[3];
  else { x[e - 2]--; x[2] = 0; if (e - 2 == CLASS && x[3] && !--x[3]) return END; }
  if (!x[0] && x[1]) x[2] = 1;
  return x[0] + x[1] ? 0 : END;
}
/* Processor sharing: x = (the others, one is followed, fresh arrival). Event 2 is the followed one's service. */
static void shared_speeds(const int *x, double *v) {
  double each = 1 / fmax(x[0] + x[1], 1);
  v[0] = 1; v[1] = x[0] * each; v[2] = x[1] * each; v[3] = v[4] = x[2]; v[5] = x[1];
}
static int shared_fire(int *x, int e) {
  if (e > 2) { x[2] = 0; if (e == 3) x[0]--, x[1] = 1; return 0; }
  if (e == 0) x[0]++, x[2] = !x[1];
  if (e == 1) x[0]--;
  return e == 2 || x[0] + x[1] == 0 ? END : 0;
}
/* Join the shortest queue, and count the lost. */
static int shortest_fire(int *x, int e) {
  if (e) return x[e - 1]--, total(x) ? 0 : END;
  int best = 0;
  for (int j = 1; j < D; j++) if (x[j] < x[best]) best = j;
  return x[best] == CAPACITY ? SCORE : (x[best]++, 0);
}
/* Breakdowns, and count the lost: x = (present, broken). Events: arrival, service, failure, repair. */
static void broken_speeds(const int *x, double *v) { v[0] = 1; v[1] = x[0] && !x[1]; v[2] = !x[1]; v[3] = x[1]; }
static int broken_fire(int *x, int e) {
  if (e == 0) return x[0] == CAPACITY ? SCORE : (x[0]++, 0);
  if (e == 1) x[0]--; else x[1] = e == 2;
  return x[0] + x[1] ? 0 : END;
}
/* A retry storm at a shared server: x = (awaited, wasted, backing off).
 * Events: arrival, the end of an awaited or a wasted attempt, timeout, retry. */
static void retry_speeds(const int *x, double *v) {
  double each = 1 / fmax(x[0] + x[1], 1);
  v[0] = 1; v[1] = x[0] * each; v[2] = x[1] * each; v[3] = x[0]; v[4] = x[2];
}
static int retry_fire(int *x, int e) {
  static const int move[5][3] = {{1, 0, 0}, {-1, 0, 0}, {0, -1, 0}, {-1, 1, 1}, {1, 0, -1}};
  for (int j = 0; j < 3; j++) x[j] += move[e][j];
  return x[0] + x[1] + x[2] ? 0 : END;
}
/* 60 users, a processor and a disk: x = (at the processor, at the disk, choosing a route). */
static void closed_speeds(const int *x, double *v) {
  v[0] = 60 - x[0] - x[1]; v[1] = x[0] > 0; v[2] = x[1] > 0; v[3] = 0.3 * x[2]; v[4] = 0.7 * x[2];
}
static int closed_fire(int *x, int e) {
  static const int move[5][3] = {{1, 0, 0}, {-1, 0, 1}, {1, -1, 0}, {0, 1, -1}, {0, 0, -1}};
  for (int j = 0; j < 3; j++) x[j] += move[e][j];
  return x[0] + x[1] + x[2] ? 0 : END;
}

static void overflow(Law gaps, Law service, double level, double truth) {
  D = 1; M = (Model){1, 2, 0, {gaps, service}, {{1}}, line_speeds, line_fire, total, level, truth};
}
static void choose_model(const char *name) {
#define CASE(text) if (!strcmp(name, text))
  CASE("md1") D = 1, M = (Model){3, 5, 1, {EXP(2), FIX(1), TAGGING}, {{0}}, stay_speeds, stay_fire, 0, 17.5, T_MD1};
  CASE("erlang") overflow(general(erlang, 1, 3), general(erlang, 0.2, 10), 7, T_ERLANG);
  for (int c = 0; c < 2; c++) CASE(c ? "low" : "high")
    CLASS = c, M = (Model){5, 7, 1, {EXP(2.5), EXP(2.5), EXP(0.5), EXP(1), TAGGING}, {{0}},
                           priority_speeds, priority_fire, 0, c ? 70 : 24, c ? T_LOW : T_HIGH};
  CASE("shared") M = (Model){3, 6, 1, {EXP(2), EXP(1), EXP(1), TAGGING}, {{0}}, shared_speeds, shared_fire, 0, 130, T_SHARED};
  CASE("shortest") D = 4, CAPACITY = 8, M = (Model){4, 5, 1, {EXP(0.5), EXP(1), EXP(1), EXP(1), EXP(1)}, {{0}},
                                                    line_speeds, shortest_fire, total, 32, T_SHORTEST};
  CASE("fork") D = 3, M = (Model){7, 7, 1, {EXP(2), EXP(1), EXP(1), EXP(1), TAGGING}, {{0}}, stay_speeds, fork_fire, 0, 45, T_FORK};
  for (int c = 0; c < 2; c++) CASE(c ? "broken" : "broken-tie")
    CAPACITY = c ? 60 : 30, M = (Model){2, 4, 1, {EXP(2), EXP(1), EXP(1e8), general(erlang, 15, 2)}, {{0}},
                                        broken_speeds, broken_fire, first, CAPACITY, c ? T_BROKEN : T_TIE};
  CASE("retry") D = 2, M = (Model){3, 5, 0, {EXP(2.5), EXP(1), EXP(1), EXP(100), EXP(2)}, {{0}},
                                   retry_speeds, retry_fire, total, 60, T_RETRY};
  CASE("closed") M = (Model){3, 5, 0, {EXP(30), EXP(0.25), EXP(0.8), NOW, NOW}, {{0}}, closed_speeds, closed_fire, second, 32, T_CLOSED};
  CASE("lognormal") overflow(EXP(2), general(lognormal, 1, 1), 100, 2.128e-11);
  /* Held out: not looked at until the settings were fixed. */
  CASE("lognormal-half") overflow(EXP(2), general(lognormal, 1, 0.5), 100, 9.175e-29);
  CASE("pareto") overflow(EXP(2), general(pareto, 1, 2.5), 100, 1.083e-6);
  CASE("weibull") overflow(EXP(2), general(weibull, 1, 0.5), 100, 1.381e-8);
  CASE("busy") overflow(EXP(1 / 0.9), general(lognormal, 1, 1), 200, 2.753e-10);
  CASE("two-servers") M = (Model){3, 3, 0, {EXP(2), general(hyper, 1, 2.5), general(hyper, 1, 2.5)}, {{1, 1}},
                                  pair_speeds, pair_fire, first, 100, 2.364e-10};
  CASE("tandem") D = 2, M = (Model){2, 3, 0, {EXP(10), EXP(1 / 0.45), EXP(1 / 0.45)}, {{1}}, line_speeds, line_fire, total, 100, 1.666e-63};
  CASE("three-stay") D = 3, M = (Model){7, 7, 1, {EXP(2), EXP(1), EXP(1), EXP(1), TAGGING}, {{0}}, stay_speeds, stay_fire, 0, 54, 5.902e-9};
  CASE("five-stay") D = 5, M = (Model){11, 9, 1, {EXP(2), EXP(0.6), EXP(1.4), EXP(0.8), EXP(1), EXP(0.5), TAGGING}, {{0}},
                                       stay_speeds, stay_fire, 0, 100, 3.660e-8};
  if (!M.events) puts("no such model"), exit(2);
}
