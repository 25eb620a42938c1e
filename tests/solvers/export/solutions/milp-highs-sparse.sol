Model status
Optimal

# Primal solution values
Feasible
Objective 30
Objective_bound 30
MIP_rel_gap 0
# Columns -19 sparse
z(m70) 1 0
z(m50) 1 1
z(m30) 1 2
z(30) 1 3
constant 1 7
x(0,first,0,play) 1 8
x(1,second,m50,large) 0.5 10
x(1,second,50,small) 0.5 11
p(m150) 0.25 13
p(30) 0.25 17
p(50) 0.25 18
p(70) 0.25 19
F(m70) 0.25 21
F(m50) 0.25 22
F(m30) 0.25 23
F(30) 0.25 24
F(50) 0.5 25
F(70) 0.75 26
F(150) 1 27
