"""BibTeX entries for the baselines."""

YAMADA = r"""@incollection{yamada2001,
  author = {Yamada, Isao},
  title = {The hybrid steepest descent method for the variational inequality problem over the
    intersection of fixed point sets of nonexpansive mappings},
  booktitle = {Inherently Parallel Algorithms in Feasibility and Optimization and Their
    Applications},
  editor = {Butnariu, D. and Censor, Y. and Reich, S.},
  publisher = {Elsevier},
  volume = {8},
  pages = {473--504},
  year = {2001},
}
"""

SABACH_SHTERN = r"""@article{sabach2017,
  author = {Sabach, Shoham and Shtern, Shimrit},
  title = {A first order method for solving convex bilevel optimization problems},
  journal = {SIAM Journal on Optimization},
  volume = {27},
  pages = {640--660},
  year = {2017},
}
"""

MERCHAV_SABACH = r"""@article{merchav2023,
  author = {Merchav, Roey and Sabach, Shoham},
  title = {Convex bi-level optimization problems with nonsmooth outer objective function},
  journal = {SIAM Journal on Optimization},
  volume = {33},
  pages = {3114--3142},
  year = {2023},
}
"""

SOLODOV = r"""@article{solodov2007,
  author = {Solodov, Mikhail},
  title = {An explicit descent method for bilevel convex optimization},
  journal = {Journal of Convex Analysis},
  volume = {14},
  year = {2007},
}
"""

SHTERN_TAIWO = r"""@misc{shtern2025,
  author = {Shtern, Shimrit and Taiwo, Adeolu},
  title = {On the convergence rates of iterative regularization algorithms for composite
    bi-level optimization},
  note = {arXiv:2506.16382},
  year = {2025},
}
"""

MERCHAV_SABACH_TEBOULLE = r"""@misc{merchav2024,
  author = {Merchav, Roey and Sabach, Shoham and Teboulle, Marc},
  title = {A fast algorithm for convex composite bi-level optimization},
  note = {arXiv:2407.21221},
  year = {2024},
}
"""

KAUSHIK_YOUSEFIAN = r"""@article{kaushik2021,
  author = {Kaushik, Harshal D. and Yousefian, Farzad},
  title = {A method with convergence rates for optimization problems with variational inequality
    constraints},
  journal = {SIAM Journal on Optimization},
  volume = {31},
  pages = {2171--2198},
  year = {2021},
}
"""

LAMPARIELLO_PRIORI_SAGRATELLA = r"""@article{lampariello2022,
  author = {Lampariello, Lorenzo and Priori, Gianluca and Sagratella, Simone},
  title = {On the solution of monotone nested variational inequalities},
  journal = {Mathematical Methods of Operations Research},
  volume = {96},
  pages = {421--446},
  year = {2022},
}
"""

DVURECHENSKY_MARSCHNER_SHTERN_STAUDIGL = r"""@misc{dvurechensky2025,
  author = {Dvurechensky, Pavel and Marschner, Meggie and Shtern, Shimrit and Staudigl,
    Mathias},
  title = {Extragradient methods with complexity guarantees for hierarchical variational
    inequalities},
  note = {arXiv:2512.20791},
  year = {2025},
}
"""

JIANG_ABOLFAZLI_MOKHTARI_HAMEDANI = r"""@inproceedings{jiang2023,
  author = {Jiang, Ruichen and Abolfazli, Nazanin and Mokhtari, Aryan and Yazdandoost Hamedani,
    Erfan},
  title = {A conditional gradient-based method for simple bilevel optimization with convex
    lower-level problem},
  booktitle = {International Conference on Artificial Intelligence and Statistics},
  year = {2023},
}
"""

CAO_JIANG_HAMEDANI_MOKHTARI = r"""@inproceedings{cao2024,
  author = {Cao, Jincheng and Jiang, Ruichen and Yazdandoost Hamedani, Erfan and Mokhtari, Aryan},
  title = {An accelerated gradient method for convex smooth simple bilevel optimization},
  booktitle = {Advances in Neural Information Processing Systems},
  year = {2024},
}
"""
