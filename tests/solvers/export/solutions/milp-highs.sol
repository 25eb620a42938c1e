Model status
Optimal

# Primal solution values
Feasible
Objective 30
Objective_bound 30
MIP_rel_gap 0
# Columns 28
z(m70) 1
z(m50) 1
z(m30) 1
z(30) 1
z(50) 0
z(70) 0
z(150) 0
constant 1
x(0,first,0,play) 1
x(1,second,m50,small) 0
x(1,second,m50,large) 0.5
x(1,second,50,small) 0.5
x(1,second,50,large) 0
p(m150) 0.25
p(m70) 0
p(m50) 0
p(m30) 0
p(30) 0.25
p(50) 0.25
p(70) 0.25
p(150) 0
F(m70) 0.25
F(m50) 0.25
F(m30) 0.25
F(30) 0.25
F(50) 0.5
F(70) 0.75
F(150) 1
# Rows 31
flow(0,first,0) 1
flow(1,second,m50) 0
flow(1,second,50) 0
outcome(m150) 0
outcome(m70) 0
outcome(m50) 0
outcome(m30) 0
outcome(30) 0
outcome(50) 0
outcome(70) 0
outcome(150) 0
cumulate(m70) 0
cumulate(m50) 0
cumulate(m30) 0
cumulate(30) 0
cumulate(50) 0
cumulate(70) 0
cumulate(150) 0
order(m50) 0
order(m30) 0
order(30) 0
order(50) -1
order(70) 0
order(150) 0
level(m70) 0.8501
level(m50) 0.8501
level(m30) 0.8501
level(30) 0.8501
level(50) 0.5
level(70) 0.75
level(150) 1

# Dual solution values
None

# Basis
HiGHS_basis_file v2
None
