"""The papers that the parts come from."""

PROJECTED = (
    "Yu, He, Kong and Zhang, Projected Estimation for Large-dimensional Matrix Factor Models"
)
LEAST_SQUARES = (
    "He, Zhao and Zhou, Iterative Least Squares Algorithm for Large-dimensional Matrix Factor "
    "Model by Random Projection"
)
HUBER = (
    "He, Kong, Yu, Zhang and Zhao, Matrix Factor Analysis: From Least Squares to Iterative "
    "Projection"
)
PRE_AVERAGING = (
    "Chen and Lam, Rank and Factor Loadings Estimation in Time Series Tensor Factor Model by "
    "Pre-averaging"
)
CP = (
    "Chang, Du, Huang and Yao, Identification and Estimation for Matrix Time Series "
    "CP-factor Models"
)
