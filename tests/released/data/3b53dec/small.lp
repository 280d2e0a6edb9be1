Minimize
 cost: x[1] + 3 x[2] + 4 y(1) + 5 y(2)
Subject To
 demand: [ x[1] * y(1) + 2 x[2] * y(2) ] >= 9
 open: [ u * v ] >= 1
Bounds
 x[1] <= 4
 x[2] <= 4
 y(1) <= 1
 y(2) <= 1
 u free
 v free
End
