Maximize
 gain: x + y
Subject To
 room: [ x * y ] <= 1
Bounds
 x <= 2
 y <= 2
End
