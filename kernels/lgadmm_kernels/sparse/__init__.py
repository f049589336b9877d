"""Sparse symmetric matrices as trees of cliques. `lgadmm.linalg.clique_tree` describes the arrays."""
