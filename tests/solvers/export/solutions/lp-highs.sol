Model status
Optimal

# Primal solution values
Feasible
Objective 7.0744743961353
# Columns 17
x(0,clear,crawl) 0
x(0,clear,cruise) 0.0913273521969
x(0,clear,race) 0.9086726478031
x(1,clear,crawl) 0
x(1,clear,cruise) 0
x(1,clear,race) 0.6091327352197
x(1,traffic,crawl) 0.3890499194847
x(1,traffic,cruise) 0
x(1,traffic,overtake) 0
x(2,clear,crawl) 0
x(2,clear,cruise) 0
x(2,clear,race) 0.4821946169772
x(2,traffic,crawl) 0.5147697722567
x(2,traffic,cruise) 0
x(2,traffic,overtake) 0
x(1,crashed,stay) 0.0018173452956
x(2,crashed,stay) 0.003035610766
# Rows 8
flow(0,clear) 1
flow(1,clear) 0
flow(1,traffic) 0
flow(1,crashed) 0
flow(2,clear) 0
flow(2,traffic) 0
flow(2,crashed) 0
bound1(safety) -0.004

# Dual solution values
Feasible
# Columns 17
x(0,clear,crawl) -1
x(0,clear,cruise) 0
x(0,clear,race) 0
x(1,clear,crawl) -1.0371304347826
x(1,clear,cruise) -0.0371304347826
x(1,clear,race) 0
x(1,traffic,crawl) 0
x(1,traffic,cruise) -0.9980676328502
x(1,traffic,overtake) -9.9375845410628
x(2,clear,crawl) -1.1545893719807
x(2,clear,cruise) -0.1545893719807
x(2,clear,race) 0
x(2,traffic,crawl) 0
x(2,traffic,cruise) -1.1085265700483
x(2,traffic,overtake) -10.6811594202899
x(1,crashed,stay) 0
x(2,crashed,stay) 0
# Rows 8
flow(0,clear) 5.3956531400966
flow(1,clear) 3.8453429951691
flow(1,traffic) 2.3463768115942
flow(1,crashed) 0
flow(2,clear) 2.1545893719807
flow(2,traffic) 1
flow(2,crashed) 0
bound1(safety) -419.7053140096619

# Basis
HiGHS_basis_file v2
Valid
# Columns 17
x(0,clear,crawl) 0
x(0,clear,cruise) 1
x(0,clear,race) 1
x(1,clear,crawl) 0
x(1,clear,cruise) 0
x(1,clear,race) 1
x(1,traffic,crawl) 1
x(1,traffic,cruise) 0
x(1,traffic,overtake) 0
x(2,clear,crawl) 0
x(2,clear,cruise) 0
x(2,clear,race) 1
x(2,traffic,crawl) 1
x(2,traffic,cruise) 0
x(2,traffic,overtake) 0
x(1,crashed,stay) 1
x(2,crashed,stay) 1
# Rows 8
flow(0,clear) 2
flow(1,clear) 2
flow(1,traffic) 2
flow(1,crashed) 0
flow(2,clear) 2
flow(2,traffic) 2
flow(2,crashed) 0
bound1(safety) 0
