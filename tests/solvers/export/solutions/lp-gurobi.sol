# Solution for model obj
# Objective value = 7.0744743961352663e+00
x(0,clear,crawl) 0
x(0,clear,cruise) 9.1327352196917233e-02
x(0,clear,race) 9.0867264780308277e-01
x(1,clear,crawl) 0
x(1,clear,cruise) 0
x(1,clear,race) 6.0913273521969169e-01
x(1,traffic,crawl) 3.8904991948470213e-01
x(1,traffic,cruise) 0
x(1,traffic,overtake) 0
x(2,clear,crawl) 0
x(2,clear,cruise) 0
x(2,clear,race) 4.8219461697722565e-01
x(2,traffic,crawl) 5.1476977225672882e-01
x(2,traffic,cruise) 0
x(2,traffic,overtake) 0
x(1,crashed,stay) 1.8173452956061656e-03
x(2,crashed,stay) 3.0356107660455493e-03
