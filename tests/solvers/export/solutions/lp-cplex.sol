<?xml version = "1.0" encoding="UTF-8" standalone="yes"?>
<CPLEXSolution version="1.2">
 <header
   problemName="p.lp"
   objectiveValue="7.0744743961352654"
   solutionTypeValue="1"
   solutionTypeString="basic"
   solutionStatusValue="1"
   solutionStatusString="optimal"
   solutionMethodString="dual"
   primalFeasible="1"
   dualFeasible="1"
   simplexIterations="10"
   writeLevel="1"/>
 <quality
   epRHS="9.9999999999999995e-07"
   epOpt="9.9999999999999995e-07"
   maxPrimalInfeas="0"
   maxDualInfeas="0"
   maxPrimalResidual="3.7947076036992655e-17"
   maxDualResidual="6.6613381477509392e-16"
   maxX="0.90867264780308277"
   maxPi="419.70531400966195"
   maxSlack="0"
   maxRedCost="10.681159420289857"
   kappa="43.192381721058197"/>
 <linearConstraints>
  <constraint name="flow(0,clear)" index="0" status="LL" slack="0" dual="5.3956531400966172"/>
  <constraint name="flow(1,clear)" index="1" status="LL" slack="0" dual="3.8453429951690818"/>
  <constraint name="flow(1,traffic)" index="2" status="LL" slack="0" dual="2.3463768115942027"/>
  <constraint name="flow(1,crashed)" index="3" status="LL" slack="0" dual="0"/>
  <constraint name="flow(2,clear)" index="4" status="LL" slack="0" dual="2.1545893719806761"/>
  <constraint name="flow(2,traffic)" index="5" status="LL" slack="0" dual="1"/>
  <constraint name="flow(2,crashed)" index="6" status="LL" slack="0" dual="0"/>
  <constraint name="bound1(safety)" index="7" status="LL" slack="0" dual="-419.70531400966195"/>
 </linearConstraints>
 <variables>
  <variable name="x(0,clear,crawl)" index="0" status="LL" value="0" reducedCost="-0.99999999999999933"/>
  <variable name="x(0,clear,cruise)" index="1" status="BS" value="0.091327352196917233" reducedCost="0"/>
  <variable name="x(0,clear,race)" index="2" status="BS" value="0.90867264780308277" reducedCost="0"/>
  <variable name="x(1,clear,crawl)" index="3" status="LL" value="0" reducedCost="-1.0371304347826087"/>
  <variable name="x(1,clear,cruise)" index="4" status="LL" value="0" reducedCost="-0.037130434782608746"/>
  <variable name="x(1,clear,race)" index="5" status="BS" value="0.60913273521969169" reducedCost="0"/>
  <variable name="x(1,traffic,crawl)" index="6" status="BS" value="0.38904991948470213" reducedCost="0"/>
  <variable name="x(1,traffic,cruise)" index="7" status="LL" value="0" reducedCost="-0.9980676328502418"/>
  <variable name="x(1,traffic,overtake)" index="8" status="LL" value="0" reducedCost="-9.9375845410628045"/>
  <variable name="x(2,clear,crawl)" index="9" status="LL" value="0" reducedCost="-1.1545893719806761"/>
  <variable name="x(2,clear,cruise)" index="10" status="LL" value="0" reducedCost="-0.15458937198067613"/>
  <variable name="x(2,clear,race)" index="11" status="BS" value="0.48219461697722565" reducedCost="0"/>
  <variable name="x(2,traffic,crawl)" index="12" status="BS" value="0.51476977225672882" reducedCost="0"/>
  <variable name="x(2,traffic,cruise)" index="13" status="LL" value="0" reducedCost="-1.1085265700483096"/>
  <variable name="x(2,traffic,overtake)" index="14" status="LL" value="0" reducedCost="-10.681159420289857"/>
  <variable name="x(1,crashed,stay)" index="15" status="BS" value="0.0018173452956061656" reducedCost="0"/>
  <variable name="x(2,crashed,stay)" index="16" status="BS" value="0.0030356107660455493" reducedCost="0"/>
 </variables>
</CPLEXSolution>
