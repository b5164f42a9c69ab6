"""Every number that steers the search. None of them can make an answer wrong.

Work is counted by the `Clock`, in units of about a microsecond. A share of time only matters
under a time limit, where it keeps one step from taking it all.
"""

from pyomo_ppr.maths.floats import COMPILED

# Presolve
ELIMINATION_PASSES = 5  # each removal can leave new singletons, but few passes find nearly all
ROOT_PROPAGATION_ROUNDS = 200  # a bound moves one row a round, and time series make long chains
PROBING_WORK = 3e5  # enough for some hundreds of binaries
PROBING_TIME_SHARE = 0.1  # since most of its gain comes from the first binaries
SYMMETRY_WORK, SYMMETRY_WORK_PER_ENTRY = 1e4, 40  # enough for a dozen like units
ORDERED_PAIRS = 8  # of binaries in one row, whose weights halve from each to the next

# Groups of terms
LISTED_POINTS = 256  # a group with more control points than this is priced, not listed
COVER_POINTS = 16  # of each group, where no exact decomposition is small enough to list
HIGHEST_HULL_POWER = 7  # a higher power is far better bounded by tangents than by control points
CHEAP_POINTS, PRICED_POINTS, MOST_POINTS = 2**20, 2**24, 2**30  # a scan takes 2 ns a point
OVERLAPPING_POINTS = 2**18  # of each priced group, where one tensor would be too large
MOST_PRICED_GROUPS = 40  # the joint hull's master LP is dense, so it must stay small
MOST_PRICED_ROWS = 150  # for the same reason
MOST_COVERED_VARIABLES = 40  # with more, overlapping groups share too many monomials
MOST_AGREEMENTS = 100  # with 250 such rows, column generation stalls at the root
DENSE_TERMS_PER_FACTOR, DENSE_SPARE_TERMS = 2, 10  # with fewer, term by term is nearly as tight
HUGE_TENSOR_TERMS_PER_FACTOR = 8  # only a model this dense repays scans of a second

# Column generation
NEW_COLUMNS = 12  # for each group in each round
CHEAP_SCAN = 2**15  # up to this many points, a full scan costs no more than a local search
SCAN_PERIOD = 10  # rounds of local search between scans, which alone give a bound
DESCENT_MARGIN = 0.05  # of the gap: what a column from local search must promise
SETTLED_SHARE, SETTLED_TOLERANCES = 0.1, 0.02  # of the gap and the tolerance: near enough
FIRST_PENALTY, PENALTY_GROWTH = 20.0, 30.0  # the price of violating a scaled row
HIGHEST_PENALTY, INHERITED_PENALTY = 1e6, 600.0  # a high price slows the LPs down
KEPT_COLUMNS_PER_GROUP = 30  # beyond two for each row, in a warm start

# The outer LP
SPARE_RLT_PRODUCTS = 50  # new products that RLT may add, beyond doubling those there are
MOST_RLT_ROWS = 3_000  # more would slow each LP by more than they tighten it
FIRST_TANGENTS = 4  # to each convex side, before the first solve
FIRST_TANGENT_REACH = 10.0  # times the size of its finite end: how far along an open range
CUT_DEPTH = 3e-7  # of a cut's scale: the LP solver would not notice a shallower one
LEAST_ROUND_GAIN = 0.03  # of the gap: a round of cuts that gains less is the last
NODE_ROUNDS = 3  # of cuts: children inherit them, so a few at each level add up
ROOT_ROUNDS, ROOT_BURSTS = 4, 25  # between bursts of rounds, old cuts go and the bound is told
LEAST_BURST_GAIN = 0.01  # of the gap
OLDEST_CUT = 1  # solves for which a cut may be slack before it can go
PURGE_SHARE = 0.1  # of the rows: fewer old cuts than this are not worth a reload
CYCLE_SOURCES = 150  # variables from which a violated cycle is sought in one round
LEAST_CYCLE_VIOLATION = 0.02  # shallower cuts come in floods, and gain little
SEPARATION_WORK = 200  # of a round, in the handlers
LEAST_HULL_GAIN = 0.02  # of the root's bound: for less, the smaller LP of big-M is faster
UNPRICED_SCORE = 0.05  # the weight of an error that has no dual price, so that none is ignored

# Eigenvector cuts
LARGEST_CLIQUE = 24  # real variables, or half as many phasors: a cut has an entry for each pair
MOST_CLIQUE_FILL = 6  # products in the cliques, for each that the model has
EIGENVECTORS_PER_CLIQUE = 3  # in one round
LEAST_SEMIDEFINITE_GAIN = 0.1  # of the root's gap: for less, the cuts only slow the nodes down
CONIC_FIRST_LINES = 800  # rows and columns, from which a conic solve costs less than the first cuts
CONIC_WORK, CONIC_WORK_FACTOR = 3e5, 10  # a solve may cost this, and so many times its linear part
CONIC_TIME_SHARE = 0.6  # its last iterate still gives a bound

# Integer cuts, at the root of the tree
INTEGER_CUT_WORK = 5e5  # beyond this, the nodes gain more
INTEGER_CUTS_PER_ROUND = 60  # more are mostly slack after the next solve
LONGEST_INTEGER_CUT = 80  # entries: a denser cut slows each node by more than it gains
IMPLIED_BOUND_WORK = 2e5  # of that, for probing
IMPLIED_CUTS_PER_ROUND = 150  # they are short, so the LP bears more of them
LEAST_IMPLIED_DEPTH = 2e-3  # of an implied bound cut, with each column measured by its range
CUT_PATIENCE = 3  # rounds, since the first few may only move the point along a face
LEAST_CUT_GAIN = 0.01  # of the gap, in so many rounds; cuts that gain less in all are dropped

# The root
ROOT_PASSES = 12  # of tightening by LPs
LEAST_SHRINK = 0.07  # of the mean range: a pass that gains less is the last
LEAST_TIGHTENING = 0.05  # of a range: a bound that a point of the LP comes this near to is left
TIGHTENING_WORK = 1.5e6  # two LPs for each of some hundred factors
TIGHTENING_TIME_SHARE = 0.2  # so that a large model still gets a tree
RESTART_GAP_SHARE = 0.7  # a new incumbent that leaves less of the root's gap reopens the root
RESTART_WORK_SHARE = 0.3  # of all work so far, for that
LONG_ROOT_WORK = 5e5  # of cuts, after which the heuristics get their share as in the tree
LARGEST_WHOLE_LP = 10_000  # columns and rows: a larger first LP is grown by separation
SEPARATION_ROUNDS = 40  # of that: a degenerate LP can go on for hundreds, which gain little
MOST_SEPARATED = 0.5  # of its inequalities: with more, a few rounds cost as much as the whole
MOST_EQUATIONS = 0.7  # of its rows: with more, it would start nearly whole
LARGE_MODEL = 500  # terms: the first LP is then slow, and a point is sought before it

# Equations that leave only a few variables free
FEWEST_STATES, MOST_STATES = 30, 2_500  # OBBT is cheap on fewer, and the inverse is dense
MOST_FREE_VARIABLES = 10  # OBBT on these alone then costs a small part of that on all
NEWTON_STEPS = 12  # with one inverse; each shrinks the remainders for the next
LEAST_NEWTON_SHRINK = 0.15  # of the ranges: a pass that gains less is the last
NEWTON_TIME_SHARE = 0.6  # more than OBBT's, since it goes on only while it converges

# Selections: the plain models that are left once every Disjunct is decided
FEW_OPEN_INDICATORS = 24  # with no more, they are all decided before any range is split
SELECTION_TIGHTENING_WORK = 4e5  # less than the root's, since there may be dozens
KEPT_SELECTIONS = 64  # whose LPs a worker holds

# Branching
INTEGRALITY = 1e-6  # a value this near to a whole number is not branched on as a fraction
NODE_PROPAGATION_ROUNDS = 4  # one split seldom moves bounds farther than this many rows
LEAST_BOUND_GAIN = 1e-3  # of a range: in the tree, a smaller change is not worth new envelopes
ROOT_PROPAGATION_FACTOR = 5  # times as many at a root, where all the bounds move at once
STRONG_BRANCHING_CANDIDATES = 4  # at a node, among the candidates that have no pseudo-cost yet
STRONG_BRANCHING_ITERATIONS = 60  # of the simplex method, which show most of a child's gain
STRONG_BRANCHING_SHARE, STRONG_BRANCHING_HEAD_START = (
    0.3,
    2e5,
)  # of the tree's work, and work, that trials may take
# Likewise for OBBT. Its LPs are warm, so they are cheap beside an interpreted node's.
NODE_TIGHTENING_SHARE, NODE_TIGHTENING_HEAD_START = (0.15, 5e4) if COMPILED else (0.7, 1e5)
NODE_TIGHTENING_PERIOD = 2  # levels of the tree: one split alone leaves little to tighten
NODE_TIGHTENING_WORK = 1e5  # at one node, which reaches the factors most to blame
RELIABLE = 2  # observed branchings after which a pseudo-cost is trusted
CANDIDATES, CANDIDATE_SHARE = 40, 0.02  # how many are compared, and their least share of blame
NARROWEST_PRIORITY = 0.02  # of its first range: a continuous variable then loses its priority
WEAKER_CHILD_WEIGHT = 0.1  # so that a split which helps one child alone still counts
NEGLIGIBLE_GAIN = 1e-3  # of the tolerance: smaller gains are all alike
PRUNING_BONUS = 3  # for each child that a trial cuts off
TOWARDS_POINT = 0.5  # a range is cut this far from its middle towards the relaxed point
NARROWEST = 1e-10  # of a value or its first range: a narrower range is not split
FARTHEST = 1e15  # an open range is not split beyond this
LOPSIDED = 1e4  # a range that spans more than this factor is cut at its geometric middle
OPEN_STEP = 10.0  # an open range is cut at this many times its finite end

# Conflict analysis
LONGEST_NOGOOD = 24  # bounds: a longer one is seldom met again
KEPT_NOGOODS = 2_000  # each node looks at them all

# Node selection
PATIENCE = 0.3  # of the gap: a dive goes on while its bound is this near the best
LONGEST_DIVE = 60  # nodes, so that the bound is told, and the best node gets its turn
STEP_WORK = 1e4  # of the tree, between two looks at the bound and at whose turn it is
LONGEST_OVERRUN = 1e5  # work by which a dive may outlast that, since it is what finds points
MOST_WARM_BYTES = 5e8  # warm starts are most of a large tree's memory
POINT_WORK = 150 if COMPILED else 500  # of enumerating one point
RAY_SPACING = 1.3  # the growth in the count of incumbents between two searches for a ray
NODES_AFTER_LOST_BOUND = 1_000  # spent on points once no finite bound can be proven

# Heuristics: each may spend a share of the tree's work, which shrinks as it fails
HEURISTIC_SHARE = 0.08 if COMPILED else 0.25  # a compiled tree finds many points by itself
SHARE_WITHOUT_POINT = 0.7  # no node is pruned until there is a point
HEURISTIC_HEAD_START = 2e4  # work
HEURISTIC_PERIOD = 2e3  # of the tree's work, between two looks at whose turn it is
SUCCESS_REWARD = 3  # failures that one better point makes up for
NLP_ITERATIONS, NLP_WORK = 150, 1e6  # a local solve that needs more seldom converges
NLP_WORK_PER_ENTRY = 250  # the least for a large model, whose first LP alone can cost NLP_WORK
FIRST_POINT_WORK_PER_ENTRY = 600  # with no point and no integers, so that successive LPs can end
CENTRE_PERIOD = 3  # once there is a point, every so many failures are retried from the centre
LARGEST_SQP = 250  # free variables: beyond this the barrier method is faster
SLP_STEPS, SLP_RADIUS = 25, 0.25  # of successive LPs
SLP_PENALTIES = (20.0, 1e3, 3e4)  # a low one finds better points, a high one finds more
PROJECTION_STEPS = 8  # Newton's method needs fewer, if it works at all
DIVE_BATCHES = 15  # a dive fixes the fractional variables in about this many batches
MOST_DIVE_STEPS = 90  # with the batches that fail, and are halved
DIVE_WORK = 7e5  # once there is a point: a dive through slower LPs would hold up the bound
DIVE_RETREATS = 6  # steps that a dive may take back at dead ends, while no point is known
SUB_MILP_NODES, SUB_MILP_WORK, SUB_MILP_TIME_SHARE = 200, 7e5, 0.15  # its points come early
LEAST_AGREEMENT = 0.6  # of the integers: with fewer fixed, a sub-MILP is as hard as the model
COVER_BATCHES = 4  # a cover is fixed in this many steps, with propagation between
NEIGHBOURS_AT_ONCE = 3  # each costs a local solve
FLIPS_PER_VARIABLE, MOST_FLIPS, LONGEST_TABU = 20, 5_000, 20  # short runs, from many nodes
FLIPS_WORK = 2e5  # of one run, which only the interpreted core or a large model reaches
ANNEALING_SWEEPS = 400  # over all the variables
SPARSE_SHARE = 0.1  # of the variables: where a flip affects fewer, annealing goes first
TEMPERATURES = (0.2, 0.05)  # the first and the last, in units of a typical slope
FLIPS_FIRST_TERMS_PER_VARIABLE = 10  # with fewer, the first LP is quick and may need no flips
MOSTLY_LINEAR = 0.15  # of the variables: with fewer in products and functions, LPs go first

# Interior-point solves of the model as it was written
SMALL_MODEL = 300  # entries and terms: the search often closes such a model before one solve ends
MIDDLING_MODEL = 2_000  # likewise: its root takes less than a second solve would
ROOT_FIRST_TIME_SHARE = 0.2  # for which they wait for a root that is likely to be quicker
MANY_ROWS = 10_000  # one factorisation may then take seconds, and cannot be stopped
MULTISTART_DELAY = 5e4  # work, for which it may try
FIRST_NLP_ITERATIONS, FIRST_NLP_TIME_SHARE = 300, 0.6  # the user's start deserves more patience
MULTISTART_SHARE = 0.3  # of all other work, which shrinks as the solves fail
REPEAT_PENALTY = 8  # failures that a solve counts as, if it only finds the incumbent again
MULTISTART_DECADES = (-1.0, 1.0)  # of a variable's size: how far a random start moves it
WIDEST_SAMPLED = 1e3  # times its size: a wider range says nothing of the values in use
PLAIN_STARTS = (0.5, 1.0)  # for the variables with no value, since 0 is often a singular point
REPEATED_NLP_ITERATIONS = 60  # from a solution, which the method finds again well within these
BLIND_START_SHARE = 0.65  # of that time, for a start of zeros: the next is the likelier to work
SURE_STARTS = 3  # that a larger model gets before presolve, while it has no point
LONGEST_CONTINUATION = 3000  # iterations, of a solve that ran out of them at the best point yet

# Dives by NLPs, and the walk over selections
NLP_DIVE_STEPS, NLP_DIVE_ITERATIONS = 4, 60  # once there is a point, a slow solve seldom gains
NEWTON_STEPS = 60  # in each stage of a search for any feasible point
MENDING_ROUNDS, MENDING_STEPS = 2, 25  # each round gains about five digits
MINLP_TIME_SHARE = 0.25  # before presolve, with no Disjuncts: the LP's heuristics mostly do better
LARGE_FOR_DIVING = 20_000  # entries of the first LP, roughly: it is then slower than a dive by NLPs
WALK_GAP = 0.05  # of the incumbent's value: the walk leaves a narrower gap to the tree
WALK_SHARE = 0.4  # of the tree's work: across so wide a gap, a better point is the likelier gain
WALK_TEMPERATURE = 0.02  # of the value: what a step may lose, on average
WALK_STEP_WORK = 2e6
WALK_THRESHOLDS = (0.1, 0.5)  # of a fraction: rounding up buys capacity, and is mostly feasible
WALK_DRAWS, MOST_SWITCHES = 5, 3  # tries at a new selection, and Disjuncts that each switches

# The MILP search
FEWEST_MILP_INTEGERS = 8  # the tree enumerates fewer sooner than a MILP solver starts
TREE_HEAD_START = 1e6 if COMPILED else 1.5e5  # work, in which the tree closes the easy models
POINT_HEAD_START = 3e6  # work, in which the tree seeks a first point before a MILP with a grid
GRID_HEAD_START = 2e7  # over the count of integers: the tree's work before a MILP with a grid
# The tree's work for each unit of the MILP's: while its bound is behind, and at most.
TREE_SHARE_EXACT, TREE_SHARE_GRIDDED = (0.8, 2.0) if COMPILED else (0.12, 1.0)
LARGEST_TREE_SHARE = 8.0
MILP_PATIENCE = (
    6e5 if COMPILED else 3e6
)  # work, after which an exact MILP that is still behind gets under half
CLOSING_GAP_SHARE = 0.7  # of the gap: a doubling of work that leaves more shows no trend
CLOSING_WORK = 4e6  # a tree that promises to be done within this comes before the MILP
ENUMERATED = 16  # an integer factor with no more values than this gets them all as breakpoints
MOST_BY_DIGITS = 2**12  # values of an integer whose products are made exact by its digits
FEWEST_TANGENTS, MOST_TANGENTS = 5, 24  # to each convex side of a MILP, whose restarts are dear
TANGENTS_IN_ALL = 300  # shared among the sides, within those limits
DEAR_MILP_WORK = 1e6  # after a MILP this long, the sides get all their share
MOST_WEIGHTS = 300_000  # a MILP with more would not finish its root
STALLED_ROUNDS, STALLED_GAP_SHARE = 6, 0.9  # grids that leave more of the gap give way to the tree
SECOND_OPINION_WORK = 1e5  # a presolved MILP that closes the gap sooner is solved without too
FINAL_GAP_SHARE = 0.4  # of the tolerance, at which a MILP is solved in the end
MILP_HEAD_START = 3e5  # work, before its bound is compared with the tree's
FALSE_POINT_PATIENCE = 0.5  # a MILP stops this near to a false point, in units of how false it is
MILP_STEP_WORK = 1e4  # of a MILP, between two looks at whose turn it is
POLISHED_POINTS = 3  # of each MILP

# Linked blocks
MOST_LINKS = 30  # a tree on more would never close, and each is a row of the master for each block
FEWEST_LINKED_PARTS, LARGEST_LINKED_PART = 4, 0.4  # and its share of the hard variables
WIDEST_CHAIN, MOST_CHAIN_LINKS = 3, 200  # between two periods, and in all: each has only two blocks
HARD_VARIABLES_PER_LINK = 3  # with fewer, a tree on the links is little smaller than one on all
LINKED_HEAD_START = 3e5  # work, in which the easy models close before links are sought
MANY_BLOCKS, LONGEST_LINKED_DELAY = 120, 6  # with fewer blocks that is longer, up to so many times
LINKED_SHARE_PER_BLOCK = 0.02  # of the others' work: the more blocks, the less one tree can close
LINKED_SHARES = (0.02, 100.0)  # of it: once its first passes gain nothing, and when far ahead
FIRST_LINKED_PASSES = 3  # in which it shows what it can do
BLOCKS_PER_LINK = 3  # with fewer, it gets less work while it is behind
BLOCK_GAP_SHARE = 0.2  # of a node's gap, which its blocks may leave open together
QUICK_BLOCK_WORK, BLOCK_WORK = 3e3, 2e4  # of a block's tree: before a local solve, and at first
MOST_BLOCK_WORK = 2e6  # the search cannot report during a block's solve
MOST_UNFINISHED = 0.5  # of a node's gap: blocks that leave more get twice the work from then on
PRICE_REACH, LONGEST_PRICE_REACH = 1.0, 16.0  # in gaps: what a move of a link's prices is worth
CHILD_PRICE_REACH = 2.0  # a child has its parent's points, so the master LP can be trusted farther
REACH_GROWTH = 2.0  # after a pass that gains; after one that does not, the reach shrinks as much
LEAST_PRICE_GAIN = 0.3  # of a node's gap: passes that promise or gain less give way to branching
SHARED_BLOCK_ROUNDS = 4  # of the master LP with the links' own block, between two passes
NARROWEST_LINK = 1e-7  # of its first range: a narrower link counts as fixed
MOST_TASK_BLOCKS = 16  # in one task for a parallel worker

# Parallel search
PARALLEL_HEAD_START = 1.5e5  # work, in which the easy models close, before any worker is started
TASK_WORK, TASK_NODES = 2.5e5, 8  # enough to dwarf the cost of sending a task
MOST_TASK_NODES = 64  # near the end of a search, most nodes have no children
BATCH_GROWTH, BATCH_DECAY = 1.6, 0.9  # so that about one task in five runs out of nodes
WORKERS_WITH_SHORT_TASKS = 4  # a task costs Dask about 10 ms, so more would keep it busy
POINT_TASK_WORK = 5e4  # of a search for points during the root: short, since the tree is next
TASKS_PER_WORKER = 2  # one at work and one waiting, so that no worker waits for the coordinator
POLL_SECONDS = 0.05  # of waiting for a reply, between looks at the clock
REPORT_MISMATCH = 0.05  # of the tolerance: what a point's value may lose on the way back
LATE_TASK_SECONDS = 2.0  # after which a task's nodes are given to another worker
LATE_TASK_FACTOR = 2.0  # if a late task does end, later ones get this many times as long
MOST_LOST_TASKS = 4  # in a row, beyond all that can be out, before the search goes on alone

# Checkpoints
CHECKPOINT_SECONDS = 1.0  # at least, between two saves
CHECKPOINT_TIME_SHARE = 0.01  # that saving may take, so a large tree is saved less often
MOST_SAVED_WARM_BYTES = 3e7  # of the best nodes' warm starts; the others start from the root's

# refine under a cutoff
AUTO_OBBT_WORK = 3e5  # in a transformation with cutoff="auto", and at least this in a round
REFINE_OBBT_PER_SECOND = 1e6  # a round's, for each second that its MILP took
OPEN_OBBT_FACTOR = 4  # times that work, while some term has no finite range
REFINE_OBBT_TIME_SHARE = 0.3  # of what is left, so that a MILP can still prove what it gained
LEAST_REFINE_SHRINK = 0.03  # of the mean range: OBBT that gains less waits for a better point
ENCLOSURE_WORK, ENCLOSURE_TIME_SHARE = 6e6, 0.4  # of bounds by branching, which gain all or nothing
ENCLOSURE_DELAY = 0.25  # seconds in MILPs before the first, in which the easy models close
OPTIMUM_TIME_SHARE = 0.22  # for the solver's tree before them, since they need a tight cutoff
ENCLOSURE_REACH = 0.2  # a tree that is left with a wider gap shows that they would not finish
ENCLOSURE_GAP = 1e-3  # of the cutoff: a leaf this near to it may never be cut off
ENCLOSURE_NODES = 300  # for such leaves, beside as many as the others took
FAST_SHRINK, QUICK_MILP_SECONDS = 0.15, 0.5  # past the first, a quick MILP gets no finer grid yet
STALE_CUTOFF_SHARE = 0.01  # a point that is better by less is not worth a build of its own
REFINE_CUT_WORK = 5e5  # for the cuts at one round's point
