<?xml version = "1.0" encoding="UTF-8" standalone="yes"?>
<CPLEXSolution version="1.2">
 <header
   problemName="p.lp"
   solutionName="incumbent"
   solutionIndex="-1"
   objectiveValue="30"
   solutionTypeValue="3"
   solutionTypeString="primal"
   solutionStatusValue="101"
   solutionStatusString="integer optimal solution"
   solutionMethodString="mip"
   primalFeasible="1"
   dualFeasible="1"
   MIPNodes="0"
   MIPIterations="0"
   writeLevel="1"/>
 <quality
   epInt="1.0000000000000001e-05"
   epRHS="9.9999999999999995e-07"
   maxIntInfeas="0"
   maxPrimalInfeas="0"
   maxX="1"
   maxSlack="1"/>
 <linearConstraints>
  <constraint name="flow(0,first,0)" index="0" slack="0"/>
  <constraint name="flow(1,second,m50)" index="1" slack="0"/>
  <constraint name="flow(1,second,50)" index="2" slack="0"/>
  <constraint name="outcome(m150)" index="3" slack="0"/>
  <constraint name="outcome(m70)" index="4" slack="0"/>
  <constraint name="outcome(m50)" index="5" slack="0"/>
  <constraint name="outcome(m30)" index="6" slack="0"/>
  <constraint name="outcome(30)" index="7" slack="0"/>
  <constraint name="outcome(50)" index="8" slack="0"/>
  <constraint name="outcome(70)" index="9" slack="0"/>
  <constraint name="outcome(150)" index="10" slack="0"/>
  <constraint name="cumulate(m70)" index="11" slack="0"/>
  <constraint name="cumulate(m50)" index="12" slack="0"/>
  <constraint name="cumulate(m30)" index="13" slack="0"/>
  <constraint name="cumulate(30)" index="14" slack="0"/>
  <constraint name="cumulate(50)" index="15" slack="0"/>
  <constraint name="cumulate(70)" index="16" slack="0"/>
  <constraint name="cumulate(150)" index="17" slack="0"/>
  <constraint name="order(m50)" index="18" slack="0"/>
  <constraint name="order(m30)" index="19" slack="0"/>
  <constraint name="order(30)" index="20" slack="0"/>
  <constraint name="order(50)" index="21" slack="1"/>
  <constraint name="order(70)" index="22" slack="0"/>
  <constraint name="order(150)" index="23" slack="0"/>
  <constraint name="level(m70)" index="24" slack="0.14990000000000003"/>
  <constraint name="level(m50)" index="25" slack="0.14990000000000003"/>
  <constraint name="level(m30)" index="26" slack="0.14990000000000003"/>
  <constraint name="level(30)" index="27" slack="0.14990000000000003"/>
  <constraint name="level(50)" index="28" slack="0.5"/>
  <constraint name="level(70)" index="29" slack="0.25"/>
  <constraint name="level(150)" index="30" slack="0"/>
 </linearConstraints>
 <variables>
  <variable name="z(m70)" index="0" value="1"/>
  <variable name="z(m50)" index="1" value="1"/>
  <variable name="z(m30)" index="2" value="1"/>
  <variable name="z(30)" index="3" value="1"/>
  <variable name="z(50)" index="4" value="0"/>
  <variable name="z(70)" index="5" value="0"/>
  <variable name="z(150)" index="6" value="0"/>
  <variable name="constant" index="7" value="1"/>
  <variable name="x(0,first,0,play)" index="8" value="1"/>
  <variable name="x(1,second,m50,small)" index="9" value="0"/>
  <variable name="x(1,second,m50,large)" index="10" value="0.5"/>
  <variable name="x(1,second,50,small)" index="11" value="0.5"/>
  <variable name="x(1,second,50,large)" index="12" value="0"/>
  <variable name="p(m150)" index="13" value="0.25"/>
  <variable name="p(m70)" index="14" value="0"/>
  <variable name="p(m50)" index="15" value="0"/>
  <variable name="p(m30)" index="16" value="0"/>
  <variable name="p(30)" index="17" value="0.25"/>
  <variable name="p(50)" index="18" value="0.25"/>
  <variable name="p(70)" index="19" value="0.25"/>
  <variable name="p(150)" index="20" value="0"/>
  <variable name="F(m70)" index="21" value="0.25"/>
  <variable name="F(m50)" index="22" value="0.25"/>
  <variable name="F(m30)" index="23" value="0.25"/>
  <variable name="F(30)" index="24" value="0.25"/>
  <variable name="F(50)" index="25" value="0.5"/>
  <variable name="F(70)" index="26" value="0.75"/>
  <variable name="F(150)" index="27" value="1"/>
 </variables>
</CPLEXSolution>
