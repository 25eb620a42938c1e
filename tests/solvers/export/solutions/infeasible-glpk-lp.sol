c Problem:    
c Rows:       8
c Columns:    17
c Non-zeros:  46
c Status:     UNDEFINED
c Objective:  obj = 0 (MAXimum)
c
s bas 8 17 u u 0
i 1 b 0 0
i 2 b 0 0
i 3 b 0 0
i 4 b 0 0
i 5 b 0 0
i 6 b 0 0
i 7 b 0 0
i 8 b 0 0
j 1 l 0 0
j 2 l 0 0
j 3 l 0 0
j 4 l 0 0
j 5 l 0 0
j 6 l 0 0
j 7 l 0 0
j 8 l 0 0
j 9 l 0 0
j 10 l 0 0
j 11 l 0 0
j 12 l 0 0
j 13 l 0 0
j 14 l 0 0
j 15 l 0 0
j 16 l 0 0
j 17 l 0 0
e o f
