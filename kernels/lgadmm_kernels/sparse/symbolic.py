"""From a graph and an order of elimination to the cliques of a chordal extension.

A `graph` is (starts, neighbours), as in a CSR matrix. The v-th variable to be eliminated is `order[v]`, and
`position` is the inverse of that. All other arrays go by position. No step forms the filled graph, so each
takes time nearly linear in what it reads and writes.
"""

from ..jit import Array, inner, kernel


@kernel
def elimination_tree(graph: tuple, order: Array, position: Array, parent: Array, ancestor: Array) -> None:
    """A variable's parent is its first later neighbour in the filled graph, or −1 (Liu, 1990)."""
    starts, neighbours = graph
    for v in range(len(order)):
        parent[v] = ancestor[v] = -1
        for p in range(starts[order[v]], starts[order[v] + 1]):
            u = position[neighbours[p]]
            while 0 <= u < v:
                above = ancestor[u]
                ancestor[u] = v
                if above < 0:
                    parent[u] = v
                u = above


@kernel
def postorder(parent: Array, sizes: Array, numbers: Array) -> None:
    """Number each subtree's variables consecutively, its root last. `sizes` starts as ones."""
    for v in range(len(parent)):
        if parent[v] >= 0:
            sizes[parent[v]] += sizes[v]
    # From here on, sizes[v] is the last number that is still free below v.
    free = len(parent) - 1
    for v in range(len(parent) - 1, -1, -1):
        if parent[v] < 0:
            numbers[v] = free
            free -= sizes[v]
        else:
            numbers[v] = sizes[parent[v]]
            sizes[parent[v]] -= sizes[v]
        sizes[v] = numbers[v] - 1


@kernel
def column_counts(
    graph: tuple, order: Array, position: Array, parent: Array, work: Array, counts: Array
) -> None:
    """Each variable's later neighbours in the filled graph, for a postorder (Gilbert, Ng and Peyton, 1994).

    The earlier neighbours of u there are the paths that lead up to u from those in the graph. Put 1 at the
    start of each path, and −1 where it meets the path before it or else reaches u. The sum over a variable's
    subtree then counts the u whose paths pass through it.
    """
    starts, neighbours = graph
    previous, ancestor = work[0], work[1]
    for v in range(len(order)):
        previous[v], ancestor[v], counts[v] = -1, v, 0
    for v in range(len(order)):
        for p in range(starts[order[v]], starts[order[v] + 1]):
            u = position[neighbours[p]]
            if u > v:
                counts[v] += 1
                counts[u if previous[u] < 0 else _root(ancestor, previous[u])] -= 1
                previous[u] = v
        if parent[v] >= 0:
            ancestor[v] = parent[v]
            counts[parent[v]] += counts[v]


@inner
def _root(ancestor: Array, v: int) -> int:
    while ancestor[v] != v:
        ancestor[v] = ancestor[ancestor[v]]
        v = ancestor[v]
    return v


@kernel
def amalgamate(parent: Array, counts: Array, small: int, growth: float, work: Array, last: Array) -> None:
    """Merge the variables' own cliques into fewer and larger ones. Each is named by its `last` variable.

    A clique joins its parent, or else its sibling before it, if the union has at most `small` members. It
    does so too if the union is no dearer to decompose than the two, and at most `growth` times as large as
    the largest clique that it replaces. `work` receives, for each clique, its own variables and its order.
    """
    own, orders, widest, sibling = work[0], work[1], work[2], work[3]
    for v in range(len(parent)):
        own[v], sibling[v], last[v] = 1, -1, v
        orders[v] = widest[v] = counts[v] + 1
    for v in range(len(parent)):
        above = parent[v]
        if above < 0:
            continue
        if _merged(work, v, above, own[v] + orders[above], small, growth):
            last[v] = above
            continue
        before = sibling[above]
        if before >= 0 and _merged(work, before, v, own[before] + own[v] + counts[above] + 1, small, growth):
            last[before] = v
        sibling[above] = v
    for v in range(len(parent) - 1, -1, -1):
        last[v] = last[last[v]]


@inner
def _merged(work: Array, first: int, second: int, union: int, small: int, growth: float) -> bool:
    own, orders, widest = work[0], work[1], work[2]
    width = max(widest[first], widest[second])
    is_cheaper = float(union) ** 3 <= float(orders[first]) ** 3 + float(orders[second]) ** 3
    if not (union <= small or (is_cheaper and union <= growth * width)):
        return False
    own[second] += own[first]
    orders[second], widest[second] = union, width
    return True


@kernel
def list_members(
    graph: tuple, order: Array, position: Array, home: Array, parent: Array, seen: Array, pairs: Array
) -> int:
    """Write (clique, member) pairs, by ascending member, and return their number.

    A variable belongs to its `home` clique, and to all on the way up to that from its earlier neighbours'.
    Here `parent` is that of each clique, and `seen` starts as −1.
    """
    starts, neighbours = graph
    count = 0
    for v in range(len(order)):
        pairs[0, count], pairs[1, count], seen[home[v]] = home[v], v, v
        count += 1
        for p in range(starts[order[v]], starts[order[v] + 1]):
            u = position[neighbours[p]]
            k = home[u] if u < v else home[v]
            while seen[k] != v:
                pairs[0, count], pairs[1, count], seen[k] = k, v, v
                count += 1
                k = parent[k]
    return count


@kernel
def number_entries(tree: tuple, parent: Array, place: Array) -> None:
    """Fill in the tree's `columns` and `entry`. What a clique does not own, it has from its parent."""
    starts, members, owned, offsets, rows, columns, entry = tree
    for k in range(len(parent) - 1, -1, -1):
        clique, copy = members[starts[k] : starts[k + 1]], offsets[k]
        own = owned[k + 1] - owned[k]
        for a in range(own):
            for b in range(a, len(clique)):
                entry[copy] = at = rows[clique[a]] + b - a
                columns[at] = clique[b]
                copy += 1
        if own == len(clique):
            continue
        above = members[starts[parent[k]] : starts[parent[k] + 1]]
        for a in range(len(above)):
            place[above[a]] = a
        for a in range(own, len(clique)):
            i = place[clique[a]]
            row = offsets[parent[k]] + i * len(above) - i * (i + 1) // 2
            for b in range(a, len(clique)):
                entry[copy] = entry[row + place[clique[b]]]
                copy += 1


@kernel
def locate(graph: tuple, order: Array, position: Array, tree: tuple, place: Array, out: Array) -> None:
    """The number of each of the graph's entries, which its mirror image shares.

    Row v's entries are in ascending order. So `behind[u]` only moves on, as later variables look for theirs.
    """
    starts, neighbours = graph
    rows, columns = tree[4], tree[5]
    ahead, behind = place[0], place[1]
    for v in range(len(order)):
        behind[v] = rows[v]
        for at in range(rows[v], rows[v + 1]):
            ahead[columns[at]] = at
        for p in range(starts[order[v]], starts[order[v] + 1]):
            u = position[neighbours[p]]
            if u < v:
                while columns[behind[u]] < v:
                    behind[u] += 1
            out[p] = behind[u] if u < v else ahead[u]
